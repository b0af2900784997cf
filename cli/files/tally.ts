import type { SingleBar } from 'cli-progress';
import type { Counts } from '../../daemon/files/protocol.js';
import { formatSize } from '../../daemon/size.js';

const VERBS: Partial<Record<string, string>> = { mv: 'moving', warm: 'caching' };

const files = (count: number): string => `${count} ${count === 1 ? 'file' : 'files'}`;

/** Shows how far a command has got, in a progress bar and in its last line. */
export class Tally {
  readonly #bar: SingleBar | undefined;
  #counts = { stored: 0, skipped: 0, removed: 0, folders: 0, bytes: 0 };

  private constructor(bar: SingleBar | undefined) {
    this.#bar = bar;
  }

  static async start(withBar: boolean): Promise<Tally> {
    if (!withBar) return new Tally(undefined);
    const { default: bars } = await import('cli-progress');
    const format = '{bar} {percentage}%  {sizes}  {files}  ETA {eta_formatted}';
    const bar = new bars.SingleBar(
      { format, barsize: 20, clearOnComplete: true, etaBuffer: 200, linewrap: true },
      bars.Presets.shades_classic,
    );
    bar.start(1, 0, { sizes: 'listing', files: '' });
    return new Tally(bar);
  }

  readonly update = (counts: Counts): void => {
    const { plannedFiles, plannedBytes, bytes, stored, skipped } = (this.#counts = counts);
    if (plannedFiles === 0) return;
    this.#bar?.setTotal(plannedBytes);
    this.#bar?.update(bytes, {
      sizes: `${formatSize(bytes)} of ${formatSize(plannedBytes)}`,
      files: `${stored + skipped} of ${files(plannedFiles)}`,
    });
  };

  stop(): void {
    this.#bar?.stop();
  }

  /** It changes with each file that is done. */
  get done(): number {
    const { stored, skipped, removed, folders } = this.#counts;
    return stored + skipped + removed + folders;
  }

  /** Unless it has `ended`, the daemon still waits for answers, and the count may grow. */
  interruption(command: string, ended: boolean): string {
    const { stored, removed, folders } = this.#counts;
    const whole = folders > 0 ? ` and ${folders} whole ${folders === 1 ? 'folder' : 'folders'}` : '';
    const done =
      command === 'rm'
        ? `removing ${files(removed)}`
        : `${VERBS[command] ?? 'copying'} ${files(stored)}${whole}${removed > 0 ? ` and deleting ${files(removed)}` : ''}`;
    const open = ended ? '' : ', and perhaps those that the store has been asked for and has not answered';
    return `Interrupted after ${done}${open}; run the command again for the rest.`;
  }

  cached(): string {
    return `The cache holds ${files(this.#counts.stored)}, ${formatSize(this.#counts.bytes)}.`;
  }

  summary(): string {
    const { stored, skipped, removed } = this.#counts;
    const deleted = removed > 0 ? ` Deleted ${files(removed)}.` : '';
    return `Copied ${files(stored)}${skipped > 0 ? `, and skipped ${files(skipped)} with the same bytes` : ''}.${deleted}`;
  }
}
