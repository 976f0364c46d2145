import { EventEmitter, once } from 'node:events';

/** What a program has printed so far, here or in a guest, and a way to steer it. */
export class Transcript {
  stdout = '';
  stderr = '';
  #all = '';
  #cursor = 0;
  #ended = false;
  #events = new EventEmitter();
  /** Resolves to { status, signal, stdout, stderr }. */
  done = once(this.#events, 'end').then(([result]) => result);

  constructor({ kill, write }) {
    this.kill = kill;
    this.write = write;
  }

  hear(stream, text) {
    this[stream] += text;
    this.#all += text;
    this.#events.emit('change');
  }

  end(status, signal) {
    this.#ended = true;
    this.#events.emit('end', { status, signal, stdout: this.stdout, stderr: this.stderr });
    this.#events.emit('change');
  }

  /** Waits for `text` on either stream, after what the last call found. */
  async waitFor(text, timeout = 90_000) {
    const signal = AbortSignal.timeout(timeout);
    while (!this.#all.includes(text, this.#cursor)) {
      if (this.#ended || signal.aborted) {
        throw new Error(`never saw '${text}' in:\n${this.#all.slice(-4000)}`);
      }
      await once(this.#events, 'change', { signal }).catch(() => {});
    }
    this.#cursor = this.#all.indexOf(text, this.#cursor) + text.length;
  }

  stop(signal = 'SIGINT') {
    this.kill(signal);
    return this.done;
  }
}
