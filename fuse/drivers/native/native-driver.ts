/** The VFS behind libfuse 2's path API, by way of the optional package fuse-native. docs/drivers.md has its limits. */
import koffi from 'koffi';
import { readdirSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { Deferred } from '../../../base/deferred.js';
import type { ErrorCode } from '../../errors.js';
import type { Vfs } from '../../vfs.js';
import type { Driver, DriverOptions, Span } from '../driver.js';
import { reportFailure } from '../failure.js';
import { FILESYSTEM_NAME, hostMounts, topMountAt, unmountLazily } from '../host-mounts.js';
import { Binding, type Handler } from './binding.js';
import { Call } from './call.js';
import { Contexts } from './contexts.js';
import { Filesystem, type Reply } from './operations.js';
import { MAX_WRITE, NO_STAT } from './replies.js';

/** The binding does not tell when someone else unmounts. */
const LOOK_FOR_MOUNT_EVERY_MS = 500;
const F_SETFD = 2;
const FD_CLOEXEC = 1;

const MOUNT_OPTIONS = [
  `fsname=${FILESYSTEM_NAME},subtype=${FILESYSTEM_NAME}`,
  // Nothing can tell this kernel that a copy has expired, so the VFS does all the caching of names and attributes.
  'entry_timeout=0,attr_timeout=0,negative_timeout=0',
  // Otherwise O_TRUNC comes as a `truncate` of its own, which would store an empty file.
  'atomic_o_trunc',
  // Otherwise libfuse numbers each path, and linked names would not be one file.
  'use_ino',
  `big_writes,max_write=${MAX_WRITE}`,
  // The default of 12 would let the reads of one mount that hangs hold up all others.
  'max_background=256,congestion_threshold=256',
];

/** What the binding reads from an answer even if it is a failure. */
const AFTER_FAILURE: Record<string, unknown[]> = {
  getattr: [NO_STAT],
  fgetattr: [NO_STAT],
  statfs: [NO_STAT],
  readdir: [[], []],
  readlink: [''],
  open: [0],
  opendir: [0],
  create: [0],
};

export async function mountNativeDriver(vfs: Vfs, options: DriverOptions): Promise<Driver> {
  const { root, log, tracer } = options;
  const binding = new Binding();
  const filesystem = new Filesystem(vfs, log);
  const contexts = new Contexts();
  const underWay = new Set<Promise<void>>();
  const started = new Deferred();
  const ended = new Deferred();
  let ending = false;

  async function serve(name: string, thread: Buffer, call: Call): Promise<void> {
    const start = performance.now();
    let reply: Reply = AFTER_FAILURE[name];
    let failure: ErrorCode | undefined;
    let span: Span | undefined;
    try {
      const work = (): Reply | Promise<Reply> => filesystem.operations[name]?.(call);
      if (tracer?.active) {
        const path = call.text(name === 'symlink' || name === 'link' ? 1 : 0);
        span = tracer.begin({ door: 'mount', pid: call.process, call: name, path });
      }
      if (ending) failure = 'ENOTCONN';
      else reply = await (span ? span.run(work) : work());
    } catch (error) {
      failure = reportFailure(log, name, error);
    }
    const result = failure ? -constants.errno[failure] : typeof reply === 'number' ? reply : 0;
    // The binding detaches the buffer that it lent, and aborts the process unless it gets it back.
    const values = name === 'read' || name === 'write' ? [0, call.bytes.buffer] : Array.isArray(reply) ? reply : [];
    binding.answer(name, thread, result, values);
    options.onOperation(name, (performance.now() - start) / 1000, failure);
    span?.end(failure);
  }

  const handlers = new Map<string, Handler>();
  handlers.set('init', (thread) => {
    binding.answer('init', thread, 0, []);
    started.resolve();
  });
  for (const name of Object.keys(filesystem.operations)) {
    handlers.set(name, (thread, _opcode, ...values) => {
      const served = serve(name, thread, new Call(thread, values, contexts)).finally(() => underWay.delete(served));
      underWay.add(served);
    });
  }

  binding.mount(root, [...MOUNT_OPTIONS, ...(options.allowOther ? ['allow_other'] : [])], handlers);
  keepDeviceFromChildren();
  const topDevice = (): string | undefined => topMountAt(root)?.device;
  const device = topDevice();
  await started.promise;

  const end = (): void => {
    if (ending) return;
    ending = true;
    clearInterval(watch);
    Promise.allSettled(underWay)
      .then(() => filesystem.settled())
      .finally(() => binding.unref())
      .then(ended.resolve, ended.reject);
  };
  const watch = setInterval(() => {
    if (!hostMounts().some((mount) => mount.point === root && mount.device === device)) end();
  }, LOOK_FOR_MOUNT_EVERY_MS);

  return {
    name: 'fuse-native',
    ended: ended.promise,
    async unmount() {
      try {
        if (!ending && topDevice() === device) await unmountLazily(root);
      } finally {
        end();
        await ended.promise;
      }
    },
  };
}

/** libfuse 2 lets children inherit /dev/fuse. One that outlived a killed daemon would leave its mount hanging. */
function keepDeviceFromChildren(): void {
  const fcntl: (fd: number, command: number, value: number) => number = koffi
    .load(null)
    .func('int fcntl(int, int, int)');
  for (const fd of readdirSync('/proc/self/fd')) {
    try {
      if (readlinkSync(`/proc/self/fd/${fd}`) === '/dev/fuse') fcntl(Number(fd), F_SETFD, FD_CLOEXEC);
    } catch {
      // It was closed meanwhile, as the listing's own descriptor is.
    }
  }
}
