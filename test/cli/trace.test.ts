import { execFile, spawn } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { TRACE_ROUTE, type Stats, type TraceLine } from '../../daemon/protocol.js';
import { PATIENTLY, runningDaemon, useAzurite } from '../daemon/fixture.js';
import { BIN, DRIVERS, type TestDaemon } from '../support/daemon.js';
import { needs } from '../support/needs.js';

const newLake = useAzurite();
const requestsOf = (lines: TraceLine[]) => lines.reduce((sum, { requests }) => sum + requests, 0);

function watch(daemon: TestDaemon, ...args: string[]) {
  const child = spawn(process.execPath, [BIN, ...args], { env: daemon.env });
  onTestFinished(() => void child.kill());
  const seen = { out: '', err: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (seen.out += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (seen.err += text));
  return seen;
}

const linesOf = ({ out }: { out: string }): TraceLine[] =>
  out
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

describe.runIf(needs('fuse'))('dbfs trace and dbfs top', () => {
  test.each(DRIVERS)('charge every request to the program that caused it, on %s and the socket', async (driver) => {
    const [daemon, lake] = await Promise.all([runningDaemon({ driver }), newLake({ linked: true })]);
    await Promise.all(['in/a', 'in/b', 'in/\x9b2J'].map((name) => lake.put(`sub/${name}`, 'four')));
    const request = { ...lake.request('/mnt/lake'), source: `${lake.source}sub`, writeBack: true };
    await daemon.api.post('/api/dbfs/mounts/mount', request);
    const sh = (line: string) => promisify(execFile)('sh', ['-c', line], { cwd: join(daemon.root, 'mnt/lake') });
    const counted = async () =>
      (await daemon.api.get<Stats>('/api/dbfs/stats')).mounts.find((mount) => mount.mountPoint === '/mnt/lake')!
        .requests;

    const [json, text] = [watch(daemon, 'trace', '--json'), watch(daemon, 'trace')];
    await vi.waitFor(async () => {
      await daemon.api.get('/api/2.0/dbfs/get-status', { path: '/tmp' });
      expect([json.out, text.out]).toEqual([expect.stringContaining('/tmp'), expect.stringContaining('/tmp')]);
    }, PATIENTLY);
    const before = await counted();
    await daemon.api.get('/api/2.0/dbfs/read', { path: '/mnt/lake/in/b' });
    lake.hold(/PUT/);
    await sh('cksum in/a; ls gone; cat in/*2J; cp in/a copy');
    lake.release();
    await sh('sync copy');
    await daemon.cli(['cat', 'dbfs:/mnt/lake/missing']);

    await vi.waitFor(async () => {
      expect(linesOf(json)).toContainEqual(
        expect.objectContaining({ door: 'socket', call: 'cat', path: '/mnt/lake/missing', errno: 'ENOENT' }),
      );
      expect(requestsOf(linesOf(json))).toBe((await counted()) - before);
      expect(text.out).toMatch(/ cat +open .* \/mnt\/lake\/in\/\\u009b2J\n/);
    }, PATIENTLY);
    const lines = linesOf(json);
    const where = (wanted: Partial<TraceLine>) =>
      lines.filter((line) => Object.entries(wanted).every(([key, value]) => line[key as keyof TraceLine] === value));
    expect(requestsOf(where({ program: 'cksum', path: '/mnt/lake/in/a' }))).toBeGreaterThan(0);
    expect(where({ program: 'ls', path: '/mnt/lake/gone', errno: 'ENOENT' })).not.toEqual([]);
    expect(where({ program: 'cp', path: '/mnt/lake/copy', background: true })).toContainEqual(
      expect.objectContaining({ billed: { write: 1 } }),
    );
    expect(requestsOf(where({ pid: process.pid, call: 'read', path: '/mnt/lake/in/b' }))).toBeGreaterThan(0);
    expect(json.out + text.out).not.toContain('\x9b');
  });

  test('top names --metadata-ttl for repeated questions, and watching holds up no restart', async () => {
    const [daemon, lake] = await Promise.all([runningDaemon({ env: { DBFS_LOG_LEVEL: 'trace' } }), newLake()]);
    await daemon.api.post('/api/dbfs/mounts/mount', lake.request('/mnt/lake'));
    const top = watch(daemon, 'top');
    await vi.waitFor(() => expect(top.out).toContain('0 requests to Azure'), PATIENTLY);
    const script = 'for n in $(seq 25); do test -e .git; done; true';
    await promisify(execFile)('sh', ['-c', script], { cwd: join(daemon.root, 'mnt/lake') });
    await vi.waitFor(() => expect(top.out).toMatch(/^sh in \/mnt\/lake: .* --metadata-ttl 60/m), PATIENTLY);
    expect(top.out).toMatch(/^sh +\d+ +\d\d .* \/mnt\/lake$/m);
    expect(top.out).not.toMatch(/--write-back|--disk-cache|--local-locks/);
    expect(daemon.log()).toMatch(/"level":"trace".*"program":"sh".*"path":"\/mnt\/lake\/\.git"/);

    const { position } = await daemon.api.get<{ position: object }>(TRACE_ROUTE);
    await daemon.ok(['daemon', 'restart', '--wait', '20']);
    expect(await daemon.api.get(TRACE_ROUTE)).not.toMatchObject({ position });
    await vi.waitFor(() => expect(top.out).toContain('Some calls were not recorded'), PATIENTLY);
  });
});
