// Plays raw float32 audio through NAM Core, compiled to WebAssembly.
// Usage: node nam_core.js MODEL.nam IN.f32 OUT.f32 SAMPLE_RATE
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { NamWasmModule } from "@opendaw/nam-wasm";
import createModule from "@opendaw/nam-wasm/nam.js";

const BLOCK = 128;
const [modelPath, inPath, outPath, sampleRate] = process.argv.slice(2);

const wasmBinary = readFileSync(createRequire(import.meta.url).resolve("@opendaw/nam-wasm/nam.wasm"));
const core = NamWasmModule.fromModule(await createModule({ wasmBinary }), BLOCK);
core.setSampleRate(Number(sampleRate));
core.setMaxBufferSize(BLOCK);
const player = core.createInstance();
if (!core.loadModel(player, readFileSync(modelPath, "utf8"))) {
  console.error(`NAM Core refused ${modelPath}`);
  process.exit(2);
}

const dry = new Float32Array(new Uint8Array(readFileSync(inPath)).buffer);
const wet = new Float32Array(dry.length);
for (let start = 0; start < dry.length; start += BLOCK) {
  core.process(player, dry.subarray(start, start + BLOCK), wet.subarray(start, start + BLOCK));
}
writeFileSync(outPath, wet);
console.log(JSON.stringify({ loudness: core.hasModelLoudness(player) ? core.getModelLoudness(player) : null }));
