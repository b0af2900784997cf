import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

/** Debian's package for a program, where it has another name. */
const PACKAGE_OF: Record<string, string> = {
  fuse: 'fuse3',
  fusermount3: 'fuse3',
  'mount.fuse3': 'fuse3',
  systemctl: 'systemd',
  'systemd-analyze': 'systemd',
  nsenter: 'util-linux',
  setpriv: 'util-linux',
  unshare: 'util-linux',
  flock: 'util-linux',
  script: 'bsdutils',
};
const ALWAYS_THERE = ['root', 'bash', 'tar'];

// A program left on the machine by hand would hide the gap until CI moves to a new one.
test('.ci/run installs every program that a test needs', () => {
  const installed = /PACKAGES=\(([^)]*)\)/.exec(readFileSync('.ci/run', 'utf8'))![1]!.split(/\s+/);
  const programs = readdirSync('test', { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.ts'))
    .flatMap((path) => readFileSync(`test/${path}`, 'utf8').match(/\bneeds\([^)]*\)/g) ?? [])
    .flatMap((call) => [...call.matchAll(/'([^']+)'/g)].map(([, program]) => program!));
  expect(programs).toContain('fuse');
  const provided = [...installed, ...ALWAYS_THERE];
  expect(programs.filter((program) => !provided.includes(PACKAGE_OF[program] ?? program))).toEqual([]);
});
