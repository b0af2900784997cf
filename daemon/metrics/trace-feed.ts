/**
 * The latest lines of the trace, for watchers that ask several times a second. They share one bounded backlog, so a slow
 * one only misses lines. No request stays open, which would hold up a restart. Tracing ends soon after the last has asked.
 */
import { randomUUID } from 'node:crypto';
import type { TraceBatch, TraceLine, TracePosition } from '../protocol.js';
import type { Tracer } from './tracer.js';

const LAPSE_MS = 5000;
/** The older half goes when it is full. */
const BACKLOG_CHARACTERS = 8 << 20;
const CHARACTERS_BESIDES_PATH = 256;

const sizeOf = ({ path }: TraceLine): number => CHARACTERS_BESIDES_PATH + path.length;

class Recording {
  readonly id = randomUUID();
  lines = 0;
  requests = 0;
  #older: TraceLine[] = [];
  #newer: TraceLine[] = [];
  #size = 0;

  readonly add = (line: TraceLine): void => {
    if (this.#size > BACKLOG_CHARACTERS / 2) [this.#older, this.#newer, this.#size] = [this.#newer, [], 0];
    this.#newer.push(line);
    this.#size += sizeOf(line);
    this.lines++;
    this.requests += line.requests;
  };

  last(count: number): TraceLine[] {
    return count > 0 ? this.#older.concat(this.#newer).slice(-count) : [];
  }
}

export class TraceFeed {
  readonly #tracer: Tracer;
  #current: { recording: Recording; lapse: NodeJS.Timeout } | undefined;

  constructor(tracer: Tracer) {
    this.#tracer = tracer;
  }

  /** A new watcher has no position, and begins now. One from another recording gets all that this one has. */
  after(position: Pick<TracePosition, 'recording' | 'lines'> | undefined): TraceBatch {
    const { recording, lapse } = (this.#current ??= this.#start());
    lapse.refresh();
    const { id, lines, requests } = recording;
    const seen = !position ? lines : position.recording === id ? position.lines : 0;
    return { lines: recording.last(lines - seen), position: { recording: id, lines, requests } };
  }

  #start(): { recording: Recording; lapse: NodeJS.Timeout } {
    const recording = new Recording();
    const stop = this.#tracer.listen(recording.add);
    const lapse = setTimeout(() => {
      stop();
      this.#current = undefined;
    }, LAPSE_MS).unref();
    return { recording, lapse };
  }
}
