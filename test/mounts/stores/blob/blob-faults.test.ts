import { describe, expect, it } from 'vitest';
import { FAULTS, refusal } from '../../../support/link.js';
import {
  ATTRIBUTES,
  base,
  commitOf,
  contentOf,
  get,
  MiB,
  names,
  noise,
  put,
  readRange,
  sha,
  text,
} from '../../../support/store-calls.js';
import { useBlobRig } from './blob-rig.js';

const rig = useBlobRig();
const DATA = noise(5 * MiB);
const WHOLE = { offset: 0, length: DATA.length };

async function lifeOfAFile(): Promise<void> {
  const { store, other } = rig;
  await store.makeFolder('d', ATTRIBUTES);
  const small = await put(store, 'd/f', 'small');
  const large = await put(store, 'd/f', DATA, { replaces: small.etag });
  const longer = Buffer.concat([DATA, Buffer.from('more')]);
  const edited = await store
    .upload('d/f')
    .commit(contentOf(longer, [base(0, DATA.length)]), commitOf({ replaces: large.etag }));
  const etag = await store.setFileAttributes('d/f', edited.etag, { mode: 0o600, mtimeNs: 1n }, 'chmod');
  await store.moveFile('d/f', 'd/g', { id: 'move', etag, replaces: undefined });
  await store.moveFolder('d', 'e', { id: 'move folder' });
  expect(await names(store, 'e')).toEqual(['g']);
  expect(sha(await get(store, 'e/g'))).toBe(sha(longer));
  const last = await other.stat('e/g');
  expect(last).toMatchObject({ mode: 0o600 });
  await store.removeFile('e/g', last?.kind === 'file' ? last.etag : '');
  await store.removeFolder('e');
  expect(await rig.blobNames()).toEqual([]);
}

describe('on a bad network', () => {
  it.each(['busy', 'reset', 'lost-reply', 'cut'] as const)(
    'every call works when each first attempt meets: %s',
    async (fault) => {
      const seen = new Set<string>();
      rig.link.intercept(({ method, url, headers }) => {
        const request = `${method} ${url} ${headers['if-match']}`;
        if (seen.delete(request)) return undefined;
        seen.add(request);
        return fault;
      });
      await lifeOfAFile();
      expect(rig.link.count.faults).toBeGreaterThan(15);
    },
  );

  it.each([1, 2])('every call works among random faults of all kinds (seed %i)', async (seed) => {
    await rig.impatient();
    rig.link.set({ faultRate: 0.3, faults: FAULTS, seed });
    await lifeOfAFile();
    expect(rig.link.count.faults).toBeGreaterThan(3);
  });

  it.each(['cut', 'stall-body'] as const)('a download resumes from where it broke: %s', async (fault) => {
    const store = await rig.impatient();
    const { etag } = await put(rig.other, 'f', DATA);
    rig.link.strike(fault, /^GET/, 2);
    expect(sha(await readRange(store, 'f', etag, WHOLE))).toBe(sha(DATA));
    expect(rig.link.count.faults).toBe(2);
    expect(rig.link.count.down).toBeLessThan(1.5 * DATA.length);
  });

  it('a download never resumes in another version', async () => {
    const { etag } = await put(rig.other, 'f', DATA);
    rig.link.intercept(async () =>
      rig.link.count.requests === 1 ? 'cut' : void (await rig.foreign('f', noise(5 * MiB, 1))),
    );
    await expect(readRange(rig.store, 'f', etag, WHOLE)).rejects.toMatchObject({ code: 'ESTALE' });
  });

  it('a reply with another range or version hands over nothing', async () => {
    const { etag } = await put(rig.other, 'f', 'abcdef');
    rig.link.strike({ status: 200, headers: { etag, 'content-length': '6' }, body: 'abcdef' });
    rig.link.strike({ status: 206, headers: { etag: '"other"', 'content-range': 'bytes 2-3/6' }, body: 'xx' });
    for (const code of ['EIO', 'ESTALE']) {
      const chunks: Buffer[] = [];
      await expect(
        rig.store.read('f', etag, { offset: 2, length: 2 }, (chunk) => chunks.push(chunk)),
      ).rejects.toMatchObject({ code });
      expect(chunks).toEqual([]);
    }
  });

  it('an upload that the server stops taking is sent again', async () => {
    const store = await rig.impatient();
    rig.link.strike('stall', /^PUT/, 2);
    await put(store, 'f', DATA);
    expect(sha(await get(rig.other, 'f'))).toBe(sha(DATA));
  });

  it('a lost reply does not hide that another writer came next', async () => {
    rig.link.intercept(async () => {
      if (rig.link.count.requests === 2) await rig.foreign('f', 'theirs');
      return rig.link.count.requests === 1 ? 'lost-reply' : undefined;
    });
    await expect(put(rig.store, 'f', 'mine')).rejects.toMatchObject({ code: 'EEXIST' });
    expect(await text(rig.other, 'f')).toBe('theirs');
  });

  it.each(['stall', 'reset', refusal(503, 'ServerBusy')] as const)(
    'a call that gets nowhere ends with a transient EIO: %j',
    async (fault) => {
      const store = await rig.impatient(400);
      rig.link.intercept(() => fault);
      const failure = { code: 'EIO', transient: true };
      await Promise.all([
        expect(store.stat('f')).rejects.toMatchObject(failure),
        expect(put(store, 'f', noise(40 * MiB))).rejects.toMatchObject(failure),
      ]);
    },
  );

  it('a dead store holds up no other', async () => {
    const dead = await rig.impatient(3000);
    rig.link.intercept(() => 'stall');
    let ended = 0;
    const calls = Array.from({ length: 300 }, (_, n) => dead.stat(`${n}`).finally(() => ended++));
    const results = Promise.allSettled(calls);
    expect(await rig.other.stat('f')).toBeUndefined();
    expect(ended).toBe(0);
    expect(new Set((await results).map(({ status }) => status))).toEqual(new Set(['rejected']));
  });

  it('a read that is cancelled stops at once', async () => {
    const { etag } = await put(rig.other, 'f', DATA);
    const cancel = new AbortController();
    rig.link.strike('stall-body');
    await expect(
      rig.store.read('f', etag, WHOLE, () => cancel.abort(), { signal: cancel.signal }),
    ).rejects.toMatchObject({
      code: 'EIO',
      transient: false,
    });
    expect(rig.link.requests.filter((line) => line.includes(rig.container.containerName))).toHaveLength(1);
  });
});
