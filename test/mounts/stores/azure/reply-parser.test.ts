import { once } from 'node:events';
import http from 'node:http';
import { PassThrough, Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LARGEST_HEAD, MalformedReply, ReplyParser } from '../../../../mounts/stores/azure/reply-parser.js';

const SEEDED = { seed: 14, numRuns: 400 };

/** Feeds the bytes through one reused buffer, as a connection does. */
function parse(wire: Buffer | string, cuts = [Infinity], closes = false) {
  const bytes = Buffer.isBuffer(wire) ? wire : Buffer.from(wire, 'latin1');
  const seen = { status: 0, rawHeaders: [] as readonly string[], body: '' };
  const parser = new ReplyParser({
    head: ({ status, rawHeaders }) => Object.assign(seen, { status, rawHeaders }),
    data: (chunk) => (seen.body += chunk.toString('latin1')),
  });
  const shared = Buffer.alloc(Math.min(bytes.length, 4096));
  try {
    for (let at = 0, turn = 0; at < bytes.length; turn++) {
      const length = bytes.copy(shared.fill('\n'), 0, at, Math.min(bytes.length, at + cuts[turn % cuts.length]!));
      parser.write(shared, length);
      at += length;
    }
  } catch (error) {
    if (!(error instanceof MalformedReply)) throw error;
    return { ...seen, outcome: 'malformed' };
  }
  if (closes) parser.end();
  return { ...seen, outcome: !parser.complete ? 'unfinished' : parser.reusable ? 'complete' : 'last' };
}

async function parseByNode(wire: Buffer) {
  const readable = new PassThrough();
  const socket = Duplex.from({ readable, writable: new PassThrough().resume() }).on('error', () => {});
  const request = http.get({ createConnection: () => socket }).on('error', () => {});
  request.on('finish', () => readable.end(wire));
  const [reply] = (await once(request, 'response')) as [http.IncomingMessage];
  return { status: reply.statusCode, rawHeaders: reply.rawHeaders, body: (await buffer(reply)).toString('latin1') };
}

const piece = fc.oneof(
  fc.uint8Array({ minLength: 1, maxLength: 40 }).map((bytes) => Buffer.from(bytes).toString('latin1')),
  fc.constantFrom('\r\n', '0\r\n\r\n', 'HTTP/1.1 200 OK\r\n\r\n'),
);
const replies = fc
  .record({
    early: fc.constantFrom('', 'HTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\n'),
    status: fc.constantFrom(200, 206, 404, 503),
    headers: fc.array(fc.tuple(fc.stringMatching(/^x-[\w-]{1,8}$/), fc.stringMatching(/^[ -~\xa0-\xff]{0,12}$/))),
    pieces: fc.array(piece),
    framing: fc.constantFrom('length', 'chunked', 'trailer'),
  })
  .map(({ early, status, headers, pieces, framing }) => {
    const head = `${early}HTTP/1.1 ${status} Any\r\n${headers.map(([name, value]) => `${name}:${value}\r\n`).join('')}`;
    const chunks = pieces.map((each) => `${each.length.toString(16)}\r\n${each}\r\n`).join('');
    const rest =
      framing === 'length'
        ? `Content-Length: ${pieces.join('').length}\r\n\r\n${pieces.join('')}`
        : `Transfer-Encoding: chunked\r\n\r\n${chunks}0\r\n${framing === 'trailer' ? 'x-sum: 1\r\n' : ''}\r\n`;
    return Buffer.from(head + rest, 'latin1');
  });
const cuts = fc.array(fc.integer({ min: 1, max: 50 }), { minLength: 1 });

test("reads a reply as Node's parser does, however it is cut", async () => {
  await fc.assert(
    fc.asyncProperty(replies, cuts, async (wire, lengths) => {
      expect(parse(wire, lengths)).toEqual({ ...(await parseByNode(wire)), outcome: 'complete' });
    }),
    SEEDED,
  );
});

test('never takes part of a reply for the whole, even if the connection closes in good order', () => {
  fc.assert(
    fc.property(replies, fc.nat(), (wire, at) => {
      expect(parse(wire.subarray(0, at % wire.length), [7], true).outcome).toBe('unfinished');
    }),
    SEEDED,
  );
});

test('makes the same of a damaged reply however it is cut, and throws nothing else', () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(10, 13, 32, 48, 58))));
  fc.assert(
    fc.property(replies, damage, cuts, (wire, changes, lengths) => {
      const damaged = Buffer.from(wire);
      for (const [at, byte] of changes) damaged[at % wire.length] = byte;
      expect(parse(damaged, lengths)).toEqual(parse(damaged));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

test.each([
  'Content-Length: 1\r\nContent-Length: 2',
  'Content-Length: -1',
  'Content-Length: 0x1',
  'Content-Length : 1',
  'Content-Length: 1\r\nTransfer-Encoding: chunked',
  'Transfer-Encoding: gzip, chunked',
  'Content-Length: 1\nETag: 1',
  'Content-Length: 1\r\n folded',
])('refuses %j, and hands on no byte', (headers) => {
  expect(parse(`HTTP/1.1 200 OK\r\n${headers}\r\n\r\n1\r\na\r\n0\r\n\r\n`)).toMatchObject({
    outcome: 'malformed',
    body: '',
  });
});

test('refuses headers that have no end', () => {
  expect(parse(`HTTP/1.1 200 OK\r\n${'a: b\r\n'.repeat(LARGEST_HEAD / 4)}`).outcome).toBe('malformed');
});

test.each([
  'HTTP/1.1 200 OK\r\nConnection: Close\r\nContent-Length: 2\r\n\r\nab',
  'HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nab',
  'HTTP/1.1 200 OK\r\n\r\nab',
  'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab and more',
])('%j is the last reply of its connection', (wire) => {
  expect(parse(wire, [3], true)).toMatchObject({ outcome: 'last', body: 'ab' });
});
