/**
 * The stand-in over TLS, as a child of the benchmark. It is its own slow link, since a proxy would take as much CPU as
 * a mount does. It is filled and checked from within, with no request.
 */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Account } from '../support/dfs/account.js';
import { startDfs } from '../support/dfs/index.js';
import { beginReply } from '../support/dfs/server.js';
import { loopbackTls } from '../support/tls.js';
import { checkBytes, CONTAINER, KIB, LINK, MIB, periodOf, rangesOf } from './content.js';

const STEP = 256 * KIB;
const traffic = { requests: 0, bytes: 0 };
let account: Account;

/** Waits until the link would have carried this much. */
async function pace(since: number, bytes: number): Promise<void> {
  const early = since + (1000 * bytes) / LINK.bytesPerSec - performance.now();
  if (early >= 1) await sleep(early);
}

function receive(request: IncomingMessage): Promise<Buffer> {
  const body = Buffer.allocUnsafe(Number(request.headers['content-length'] ?? 0));
  let filled = 0;
  request.on('data', (chunk: Buffer) => (filled += chunk.copy(body, filled)));
  return new Promise((resolve, reject) => request.on('end', () => resolve(body)).on('error', reject));
}

async function send(parts: Iterable<Buffer>, response: ServerResponse): Promise<void> {
  const since = performance.now();
  const closed = new Promise((resolve) => response.on('close', resolve));
  let sent = 0;
  for (const part of parts) {
    for (let at = 0; at < part.length; at += STEP) {
      const slice = part.subarray(at, at + STEP);
      await pace(since, (sent += slice.length));
      if (response.destroyed) return;
      traffic.bytes += slice.length;
      await Promise.race([closed, new Promise((resolve) => response.write(slice, resolve))]);
    }
  }
  response.end();
}

async function exchange(counts: Map<string, number>, request: IncomingMessage, response: ServerResponse) {
  const due = performance.now() + LINK.delayMs;
  traffic.requests++;
  const received = await receive(request).catch(() => undefined);
  if (!received) return;
  traffic.bytes += received.length;
  await pace(due, received.length);
  const body = beginReply(account, counts, request, received, response) ?? [];
  await send(Buffer.isBuffer(body) ? [body] : body, response);
}

const tls = loopbackTls();
const dfs = await startDfs({
  hierarchical: process.argv[2] === 'hierarchical',
  tls,
  listen(served, counts) {
    account = served;
    return (request, response) => void exchange(counts, request, response);
  },
});
const blobs = (folder: string) => [...account.containers.get(CONTAINER)!.names.list(folder, false, '')];
const files = (folder: string) => blobs(`${folder}/`).filter(({ item }) => item!.bytes.size > 0);

const commands = {
  traffic: () => traffic,

  /** With `top`, they are stored under it in place of their first folder, with the same bytes. */
  seed(names: string[], size: number, top?: string) {
    for (const name of names) dfs.seed(CONTAINER, [top ? name.replace(/^[^/]+/, top) : name], periodOf(name), size);
  },

  load(folder: string, top: string) {
    for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
      if (statSync(join(folder, name)).isFile())
        dfs.seed(CONTAINER, [`${top}/${name}`], readFileSync(join(folder, name)));
    }
  },

  /** Cuts a seeded blob into blocks, as an upload would have. */
  cutIntoBlocks(name: string) {
    const item = account.containers.get(CONTAINER)!.names.get(name)!;
    const blocks = item.bytes.parts.map((data, n) => ({ id: btoa(String(n).padStart(18, '0')), data }));
    Object.assign(item, { blocks });
  },

  /** Whether the folder has just these files, with this size. */
  holds(folder: string, names: string[], size: number) {
    const found = files(folder);
    const sizes = found.every(({ item }) => item!.bytes.size === size);
    return sizes && found.map(({ name }) => name).join() === names.toSorted().join();
  },

  /** Throws unless each file has the bytes of its own name, or those of `like`. */
  check(folder: string, like: string | null) {
    for (const { name, item } of files(folder)) {
      for (const { offset, length } of rangesOf(item!.bytes.size, MIB)) {
        checkBytes(like ?? name, offset, Buffer.concat([...item!.bytes.slice(offset, offset + length)]));
      }
    }
  },

  clear(folder: string) {
    for (const { name } of blobs(folder)) account.containers.get(CONTAINER)!.names.delete(name);
    // The next upload can then use the same memory. A virtual machine is slow to provide more.
    gc!();
  },
};

export type Commands = typeof commands;

process.on('disconnect', () => process.exit());
process.on('message', ([name, ...args]: [keyof Commands, ...never[]]) => {
  try {
    process.send!({ result: (commands[name] as (...given: never[]) => unknown)(...args) });
  } catch (error) {
    process.send!({ error: String(error) });
  }
});
dfs.seed(CONTAINER, []);
const sas = dfs.sas({ container: CONTAINER, expiresOn: new Date(Date.now() + 86_400_000) });
process.send!({ result: { endpoint: dfs.endpoint, account: dfs.account, sas, caFile: tls.caFile } });
