import fc from 'fast-check';
import { constants } from 'node:os';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { OPCODES } from '../../../fuse/drivers/kernel/requests.js';
import { Session } from '../../../fuse/drivers/kernel/session.js';
import { Machine } from '../machine.js';

const LOOKUP = 1;
const UNANSWERED = [2, 36, 42];

function message(opcode: number, unique: number, node: number, body: Uint8Array) {
  const header = Buffer.alloc(40);
  header.writeUInt32LE(40 + body.length, 0);
  header.writeUInt32LE(opcode, 4);
  header.writeUInt32LE(unique, 8);
  header.writeUInt32LE(node, 16);
  return Buffer.concat([header, body]);
}

test('every message, however malformed, gets one well-formed reply, and the session goes on', async () => {
  const machine = new Machine();
  await machine.start(undefined);
  const replies = new Map<number, Buffer[]>();
  const unexpected: string[] = [];
  const send = (parts: Buffer[]) => {
    const reply = Buffer.concat(parts);
    replies.set(reply.readUInt32LE(8), [...(replies.get(reply.readUInt32LE(8)) ?? []), reply]);
    return true;
  };
  const log = pino({ level: 'error' }, { write: (line) => unexpected.push(line) });
  const session = new Session(machine.vfs, { send, sendLater: async () => {} }, { log, onOperation() {} });
  onTestFinished(async () => {
    session.end();
    await machine.stop();
  });

  // Mostly small numbers and letters, so that many messages get past the first checks.
  const word = fc.oneof(
    fc.constantFrom('\0\0\0\0', '\x01\0\0\0', '\x02\0\0\0', 'ab\0c', 'f\0g\0'),
    fc.string({ unit: 'binary-ascii', maxLength: 4 }),
  );
  const body = fc.oneof(
    fc.uint8Array({ maxLength: 100 }),
    fc.array(word, { maxLength: 24 }).map((words) => Buffer.from(words.join(''))),
  );
  const opcode = fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...Object.keys(OPCODES).map(Number)) }, fc.nat(5000));
  let unique = 0;
  const property = fc.asyncProperty(opcode, fc.nat(6), body, fc.nat(39), async (code, node, bytes, cut) => {
    const whole = message(code, ++unique, node, bytes);
    session.receive(whole.subarray(0, cut));
    session.receive(whole);
    await session.drain();
    const got = replies.get(unique) ?? [];
    expect(got).toHaveLength(UNANSWERED.includes(code) ? 0 : 1);
    for (const reply of got) expect([reply.readUInt32LE(0), reply.readInt32LE(4) <= 0]).toEqual([reply.length, true]);
  });
  await fc.assert(property, { seed: 1, numRuns: 3000 });

  session.receive(message(LOOKUP, ++unique, 1, Buffer.from('mnt\0')));
  session.receive(message(LOOKUP, ++unique, 1, Buffer.from('mnt')));
  await session.drain();
  expect([unique - 1, unique].map((id) => replies.get(id)![0].readInt32LE(4))).toEqual([0, -constants.errno.EINVAL]);
  expect(unexpected).toEqual([]);
});
