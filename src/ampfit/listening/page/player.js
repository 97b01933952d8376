// All of a step's clips run together on one clock. Switching only moves their gains, whose sum stays 1.
"use strict";

const CLIP_RATE = 48000;
const GLIDE_SECONDS = 0.002; // time constant of every gain change
const LEAD_SECONDS = 0.02; // sources scheduled this far ahead all start on the same sample
const EDGE_SAMPLES = 240;

const receivedClips = new Map();

// Each file in clips/ calls this.
function receiveClip(code, base64) {
  receivedClips.set(code, base64);
}

async function loadClip(context, code) {
  const script = document.createElement("script");
  const base64 = await new Promise((resolve, reject) => {
    script.onload = () => {
      resolve(receivedClips.get(code));
      receivedClips.delete(code);
    };
    script.onerror = reject;
    script.src = `clips/${code}.js`;
    document.head.append(script);
  }).finally(() => script.remove());
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return context.decodeAudioData(bytes.buffer);
}

class Player {
  constructor(context, buffers) {
    this.context = context;
    this.buffers = buffers; // by code
    this.seconds = [...buffers.values()][0].duration;
    this.region = [0, this.seconds];
    this.looping = true;
    this.selected = null;
    this.voices = null; // by code, while playing
    this.offset = 0;
    this.startedAt = 0;
    this.onchange = () => {};
  }

  get playing() {
    return this.voices !== null;
  }

  get position() {
    if (!this.playing) return this.offset;
    const [start, end] = this.region;
    const elapsed = Math.max(0, this.context.currentTime - this.startedAt);
    return start + ((this.offset - start + elapsed) % (end - start));
  }

  play(code) {
    this.selected = code;
    if (!this.playing) this.start();
    const when = Math.max(this.startedAt, this.context.currentTime + LEAD_SECONDS);
    for (const [name, { gain }] of this.voices) gain.setTargetAtTime(name === code ? 1 : 0, when, GLIDE_SECONDS);
    this.onchange();
  }

  pause() {
    if (!this.playing) return;
    this.offset = this.position;
    const when = this.context.currentTime + LEAD_SECONDS;
    for (const { source, gain } of this.voices.values()) {
      source.onended = null;
      gain.setTargetAtTime(0, when, GLIDE_SECONDS);
      source.stop(when + 10 * GLIDE_SECONDS);
    }
    this.voices = null;
    this.onchange();
  }

  // Changes `offset`, `region` or `looping`, and plays on if it was playing.
  adjust(changes) {
    const wasPlaying = this.playing;
    this.pause();
    Object.assign(this, changes);
    if (this.offset < this.region[0] || this.offset >= this.region[1]) this.offset = this.region[0];
    if (wasPlaying) this.play(this.selected);
    else this.onchange();
  }

  start() {
    const voices = [...this.buffers].map(([code, buffer]) => {
      const source = new AudioBufferSourceNode(this.context, { buffer: this.cut(buffer), loop: this.looping });
      const volume = new GainNode(this.context, { gain: 0 });
      source.connect(volume).connect(this.context.destination);
      source.onended = () => this.ended();
      return [code, { source, gain: volume.gain }];
    });
    this.voices = new Map(voices);
    this.startedAt = this.onSample(this.context.currentTime + LEAD_SECONDS);
    const offset = this.onSample(this.offset - this.region[0]);
    for (const { source } of this.voices.values()) source.start(this.startedAt, offset);
  }

  ended() {
    this.pause();
    this.adjust({ offset: this.region[0] });
  }

  // Between two samples a browser interpolates, which dulls the treble.
  onSample(seconds) {
    return Math.round(seconds * this.context.sampleRate) / this.context.sampleRate;
  }

  // The region alone, faded so that it repeats without a click.
  cut(buffer) {
    const [start, end] = this.region.map((seconds) => Math.round(seconds * buffer.sampleRate));
    if (start === 0 && end >= buffer.length) return buffer;
    const samples = buffer.getChannelData(0).slice(start, end);
    for (let index = 0; index < EDGE_SAMPLES; index++) {
      const fade = Math.sin((Math.PI / 2) * (index / EDGE_SAMPLES)) ** 2;
      samples[index] *= fade;
      samples[samples.length - 1 - index] *= fade;
    }
    const part = new AudioBuffer({ length: samples.length, sampleRate: buffer.sampleRate });
    part.copyToChannel(samples, 0);
    return part;
  }
}
