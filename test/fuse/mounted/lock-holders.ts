/** The holder of a lock on a file that it edits is killed, paused past its lease, or cut off. It takes as long as a lease lasts. */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { put, text } from '../../support/store-calls.js';
import { servingPid } from '../../support/takeovers.js';
import { shell, startLake } from './lake.js';

const FATES = ['killed', 'paused', 'cut off'] as const;
/** A minute, and time for a busy machine to ask. */
const LAPSES_MS = 70_000;
/** The file stays open in the holder alone: a process that has it open cannot start another while the daemon is paused. */
const HOLD = `set -e; exec 9<>"$0/count"; flock 9
add() { printf "$1" | dd conv=fsync status=none >&9; }
add 2; echo held; read -r _; add 9`;

/** Resolves to the seconds after which another machine had the lock. */
async function lockOutlivesHolder(fate: (typeof FATES)[number], successor: TestDaemon) {
  const [daemon, lake] = await Promise.all([startDaemon(), startLake('blob')]);
  try {
    const pid = await servingPid(daemon);
    // The link tells the two machines apart by their SAS.
    const here = await lake.mount(daemon, { permissions: 'rcwdl' });
    const there = await lake.mount(successor, { sameAs: here });
    const tryLock = () => shell(there.dir, 'flock --nonblock --conflict-exit-code 0 count cat count');
    await put(here.other, 'count', '1');
    const holder = spawn('bash', ['-c', HOLD, here.dir], { stdio: ['pipe', 'pipe', 'ignore'] });
    const exit = once(holder, 'exit');
    await Promise.race([once(holder.stdout, 'data'), exit.then(() => assert.fail('The holder has ended early.'))]);
    assert.equal(await tryLock(), '', 'Two machines have the lock.');

    if (fate === 'killed') await daemon.kill();
    else if (fate === 'paused') process.kill(pid, 'SIGSTOP');
    else lake.link.intercept(({ url }) => (url?.includes('sp=rcwdl') ? 'reset' : undefined));
    const since = Date.now();
    let seen = '';
    try {
      while (!(seen = await tryLock()) && Date.now() - since < LAPSES_MS) await sleep(500);
    } finally {
      if (fate === 'paused') process.kill(pid, 'SIGCONT');
      lake.link.reset();
      holder.stdin.end('\n');
    }
    const seconds = Math.round((Date.now() - since) / 1000);
    assert.equal(seen, '2', `The next holder, after one that is ${fate}, read "${seen}" after ${seconds} s.`);

    // The blob is unchanged and free again, so only the holder's own knowledge can stop its commit.
    assert.notEqual((await exit)[0], 0, `A holder that was ${fate} commits after losing its lock.`);
    assert.equal(await text(here.other, 'count'), '2');
    return seconds;
  } finally {
    await Promise.all([daemon.stop(), lake.stop()]);
  }
}

export async function locksOutliveHolders() {
  const successor = await startDaemon();
  const lapses = FATES.map(async (fate) => `${fate}: ${await lockOutlivesHolder(fate, successor)} s`);
  await Promise.allSettled(lapses).then(successor.stop);
  return `the lock lapsed (${(await Promise.all(lapses)).join(', ')})`;
}
