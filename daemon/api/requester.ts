/** Who has sent a request: on the socket, whoever the kernel says has connected, and on TCP the token's owner. */
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { AF_UNIX, checked, familyOf, libc, type Native } from '../../base/descriptors.js';
import { THIS_USER, UNKNOWN_USER, type User } from '../../base/users.js';
import { descriptorOf } from './connections.js';

const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const SO_PEERGROUPS = 59;

const getOption: Native<[number, number, number, Uint32Array, Uint32Array]> = libc.func(
  'int getsockopt(int, int, int, void *, void *)',
);

// eslint-disable-next-line no-restricted-syntax -- a fact of each socket, which Node owns, and asked for after it has closed
const known = new WeakMap<Socket, User>();

export function requesterOf({ socket }: Pick<IncomingMessage, 'socket'>): User {
  const user = known.get(socket) ?? identify(descriptorOf(socket));
  known.set(socket, user);
  return user;
}

/** The daemon's own user and root, to whom every route and every scope is open. */
export function isOperator({ uid }: User): boolean {
  return uid === 0 || uid === THIS_USER.uid;
}

/** Undefined on TCP, and for a process outside the daemon's PID namespace. */
export function processOf({ socket }: Pick<IncomingMessage, 'socket'>): number | undefined {
  const fd = descriptorOf(socket);
  return (fd !== undefined && familyOf(fd) === AF_UNIX && peerCredentials(fd)[0]) || undefined;
}

function peerCredentials(fd: number): Uint32Array {
  const credentials = new Uint32Array(3);
  checked('getsockopt', getOption(fd, SOL_SOCKET, SO_PEERCRED, credentials, Uint32Array.of(credentials.byteLength)));
  return credentials;
}

function identify(fd: number | undefined): User {
  if (fd === undefined) return UNKNOWN_USER;
  if (familyOf(fd) !== AF_UNIX) return THIS_USER;
  const [, uid = UNKNOWN_USER.uid, gid = UNKNOWN_USER.gid] = peerCredentials(fd);
  const groups = peerGroups(fd);
  return { uid, gid, groups: () => groups };
}

/** As they were at `connect`. Linux before 4.13 does not tell. */
function peerGroups(fd: number): number[] | undefined {
  // A try with too little room says how much is needed.
  const size = Uint32Array.of(64 * Uint32Array.BYTES_PER_ELEMENT);
  for (let tries = 0; tries < 2; tries++) {
    const count = (): number => (size[0] ?? 0) / Uint32Array.BYTES_PER_ELEMENT;
    const groups = new Uint32Array(count());
    if (getOption(fd, SOL_SOCKET, SO_PEERGROUPS, groups, size) === 0) return [...groups.subarray(0, count())];
  }
  return undefined;
}
