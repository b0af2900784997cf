import { readFileSync } from 'node:fs';
import { basename } from 'node:path';

/** The flags of mount(8) that take no value, and so may share a word, as in `-fav`. */
const SWITCHES = /^-[acfFilnrsvw]+/;

/** mount.fuse3 drops -f and -s, so that a check of fstab would mount it. They are read from the mount(8) that waits for us. */
export function droppedFlags(): { f?: true; s?: true } {
  try {
    // mount.fuse3 becomes a shell, and an old one waits for its command.
    const shellsParent = /^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${process.ppid}/status`, 'utf8'))?.[1];
    for (const pid of [process.ppid, shellsParent]) {
      const [program = '', ...words] = readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0');
      if (basename(program) !== 'mount') continue;
      const has = (long: string): boolean =>
        words.some((word) => word === `--${long}` || SWITCHES.exec(word)?.[0].includes(long.charAt(0)));
      return { ...(has('fake') && { f: true }), ...(has('sloppy') && { s: true }) };
    }
  } catch {
    // The parent lies outside this container.
  }
  return {};
}
