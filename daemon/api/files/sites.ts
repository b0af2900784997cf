/** What one user can reach: DBFS, and a tree of its own for each container and credential with no mount. */
import { posix } from 'node:path';
import { z } from 'zod';
import type { User } from '../../../base/users.js';
import { FILESYSTEM_TYPE, hostMounts } from '../../../fuse/drivers/host-mounts.js';
import type { Vfs } from '../../../fuse/vfs.js';
import { warm } from '../../../fuse/warm.js';
import type { Cover } from '../../../mounts/definition/covering-mount.js';
import { isWithin } from '../../../mounts/stores/paths.js';
import type { Store } from '../../../mounts/stores/store.js';
import type { Prompt } from '../../../secrets/entra/principal.js';
import type { ClientDisk } from '../../files/client-disk.js';
import type { CopyMemory } from '../../files/copy-memory.js';
import type { Places } from '../../files/locate.js';
import type { Direct } from '../../files/protocol.js';
import { roleAmong } from '../../files/site.js';
import { isForbidden, type OpenDirect, type Opened } from '../direct-access.js';
import { FilesSite } from '../files-site.js';
import { anyPath, normalPath } from '../path-parameter.js';
import { validated } from '../request.js';
import { Namespace } from './namespace.js';

export interface Call {
  /** Names the container alone. */
  readonly direct?: Direct | undefined;
  readonly path: string;
  readonly to?: string | undefined;
}

interface Container {
  readonly site: FilesSite;
  /** Those under way. */
  readonly calls: Set<Call>;
}

export class Sites {
  readonly dbfs: FilesSite;
  readonly #vfs: Vfs;
  readonly #root: string;
  readonly #openDirect: OpenDirect;
  readonly #user: User;
  readonly #kept = new WeakMap<Store, Container>();

  constructor(
    vfs: Vfs,
    root: string,
    openDirect: OpenDirect,
    user: User,
    readonly memory: CopyMemory,
  ) {
    this.#vfs = vfs;
    this.#root = root;
    this.#openDirect = openDirect;
    this.#user = user;
    const namespace = new Namespace(vfs, vfs.root, user, 'dbfs:');
    this.dbfs = new FilesSite(namespace, 'dbfs:', (path) => roleAmong(this.#mountPoints(), path));
  }

  /** For a short call. A container's tree is kept between calls, for as long as its connection is. */
  async serve<C extends Call, T>(
    call: C,
    prompt: Prompt | undefined,
    work: (namespace: Namespace, call: C) => Promise<T>,
  ): Promise<T> {
    if (!call.direct) return work(this.dbfs.namespace, call);
    const opened = await this.#openDirect(call.direct, prompt, call);
    if ('cover' in opened)
      return work(this.dbfs.namespace, { ...call, path: opened.cover.path, to: opened.coverOfTo.path });
    const { site, calls } = this.#container(opened, this.#kept);
    calls.add(call);
    return work(site.namespace, call).finally(() => calls.delete(call));
  }

  /** For one command. Its trees are new, so it acts on nothing that an earlier one has cached. */
  placesFor(disk: ClientDisk, optionsFor: (uri: string) => Promise<Direct['options']>, prompt?: Prompt): Places {
    const containers = new WeakMap<Store, Container>();
    return {
      disk,
      inDbfs: async (path) => this.dbfs.locate(normalPath(validated({ path }, z.object({ path: anyPath })).path)),
      atUri: async (uri) => {
        const opened = await this.#openDirect({ uri, options: await optionsFor(uri) }, prompt);
        if ('cover' in opened) return this.#shownAsUris(opened.prefix, opened.cover).locate(opened.cover.path);
        const { site, calls } = this.#container(opened, containers);
        calls.add({ path: opened.path });
        return site.locate(opened.path);
      },
      warm: (paths, warming) => warm(this.#vfs, this.dbfs.files.caller, paths, warming),
      mountPoints: () => this.#mountPoints(),
      device: () =>
        hostMounts().findLast(({ point, type }) => point === this.#root && type === FILESYSTEM_TYPE)?.device,
    };
  }

  /** DBFS, with the paths in one mount spelt as the user has spelt them. */
  #shownAsUris(prefix: string, { mountPoint, folder }: Cover): FilesSite {
    const site = new FilesSite(this.dbfs.namespace, 'dbfs:', (path) => roleAmong(this.#mountPoints(), path));
    site.show = (path) =>
      isWithin(path, mountPoint)
        ? prefix + posix.join('/', folder, posix.relative(mountPoint, path))
        : this.dbfs.show(path);
    return site;
  }

  #mountPoints(): string[] {
    return this.#vfs.stats().mounts.flatMap(({ point }) => (point === '/' ? [] : [point]));
  }

  #container({ store, id, prefix }: Opened, known: WeakMap<Store, Container>): Container {
    let container = known.get(store);
    if (!container) {
      const calls = new Set<Call>();
      const namespace = new Namespace(this.#vfs, this.#vfs.borrow(pastClosedFolders(store, calls)), this.#user, id);
      container = {
        site: new FilesSite(namespace, prefix, (path) => (path === '/' ? 'mount-point' : 'ordinary')),
        calls,
      };
      known.set(store, container);
    }
    return container;
  }
}

/** A credential for one folder or one blob may not see the folders above it, nor list its own. */
function pastClosedFolders(store: Store, calls: ReadonlySet<Call>): Store {
  const isOnTheWay = (folder: string): boolean =>
    [...calls].some(({ path, to = path }) => [path, to].some((end) => isWithin(posix.dirname(end), folder)));
  const stat: Store['stat'] = (path, likely) =>
    store.stat(path, likely).catch((error: unknown) => {
      if (!isForbidden(error) || !isOnTheWay(`/${path}`)) throw error;
      return { kind: 'folder', name: posix.basename(path), implicit: false, mode: undefined, mtimeNs: 0n };
    });
  return new Proxy(store, {
    get(target, key) {
      const member: unknown = key === 'stat' ? stat : Reflect.get(target, key);
      return typeof member === 'function' ? (member.bind(target) as unknown) : member;
    },
  });
}
