// The sounds. Each is a looped buffer, because a hidden tab's timers are slowed down.

import { changed } from "./state.js";

/** `[hertz, seconds]`, where 0 Hz is a pause. */
const PATTERNS = {
  emergency: [[960, 0.2], [720, 0.2], [960, 0.2], [720, 0.2], [960, 0.2], [0, 0.7]],
  lost: [[440, 0.25], [330, 0.45], [0, 4]],
};
const FADE_SECONDS = 0.01;

const audio = new AudioContext();
let playing = null;

audio.addEventListener("statechange", changed);
// Browsers allow sound only once the user has touched the page.
for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => audio.resume(), true);

export const isBlocked = () => audio.state !== "running";

/** Plays the named pattern until told otherwise. `null` is silence. */
export function sound(name) {
  if ((playing?.name ?? null) === name) return;
  playing?.source.stop();
  playing = name ? { name, source: play(name, true) } : null;
}

export function testSound() {
  play("emergency", false);
}

function play(name, loop) {
  const rate = audio.sampleRate;
  const samples = PATTERNS[name].flatMap(([hertz, seconds]) =>
    Array.from({ length: Math.round(seconds * rate) }, (_, index) => {
      const time = index / rate;
      const phase = 2 * Math.PI * hertz * time;
      const fade = Math.min(1, time / FADE_SECONDS, (seconds - time) / FADE_SECONDS);
      // The third harmonic carries through a small loudspeaker and a noisy room.
      return 0.6 * fade * (Math.sin(phase) + Math.sin(3 * phase) / 3);
    }),
  );
  const buffer = new AudioBuffer({ length: samples.length, sampleRate: rate });
  buffer.copyToChannel(Float32Array.from(samples), 0);
  const source = new AudioBufferSourceNode(audio, { buffer, loop });
  source.connect(audio.destination);
  source.start();
  return source;
}
