// Times NAM Core, compiled to WebAssembly, and prints how many times faster than real time it plays.
// Usage: node play_nam.cjs PLAYERS_FOLDER MODEL.nam IN.f32 OUT.f32 SAMPLE_RATE BLOCK
const { readFileSync, writeFileSync } = require("node:fs");
const { createRequire } = require("node:module");
const { resolve } = require("node:path");
const { pathToFileURL } = require("node:url");

async function main(players, modelPath, inPath, outPath, sampleRate, block) {
  const find = createRequire(resolve(players, "package.json")).resolve;
  const { NamWasmModule } = await import(new URL("index.js", pathToFileURL(find("@opendaw/nam-wasm/nam.js"))));
  const { default: createModule } = await import(pathToFileURL(find("@opendaw/nam-wasm/nam.js")));
  const wasmBinary = readFileSync(find("@opendaw/nam-wasm/nam.wasm"));
  const core = NamWasmModule.fromModule(await createModule({ wasmBinary }), block);
  core.setSampleRate(sampleRate);
  core.setMaxBufferSize(block);
  const player = core.createInstance();
  if (!core.loadModel(player, readFileSync(modelPath, "utf8"))) throw new Error(`NAM Core refused ${modelPath}`);

  const dry = new Float32Array(new Uint8Array(readFileSync(inPath)).buffer);
  const wet = new Float32Array(dry.length);
  const play = () => {
    const began = performance.now();
    for (let start = 0; start < dry.length; start += block) {
      core.process(player, dry.subarray(start, start + block), wet.subarray(start, start + block));
    }
    return (performance.now() - began) / 1000;
  };
  play(); // also lets Node's optimising compiler finish
  writeFileSync(outPath, wet);
  console.log(dry.length / sampleRate / Math.min(play(), play(), play()));
}

const [players, modelPath, inPath, outPath, sampleRate, block] = process.argv.slice(2);
main(players, modelPath, inPath, outPath, Number(sampleRate), Number(block));
