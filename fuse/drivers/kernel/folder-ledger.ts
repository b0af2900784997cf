/**
 * The folders that the kernel knows by id, written down for the process that comes after a crash.
 *
 * The kernel finds a file again by its name, but a bind mount or a working directory has only its folder's id. Each line
 * is written before the reply that hands the id out.
 */
import type { Logger } from 'pino';
import { z } from 'zod';
import { Ledger } from '../../../base/ledger.js';
import { unusedId } from '../../../base/machine-clock.js';
import { errorCode } from '../../errors.js';
import { fixedFolders, fixedName } from '../../hand-over/fixed-folders.js';
import { FolderInode, newAttributes } from '../../tree/inode.js';
import type { Vfs } from '../../vfs.js';

const Folder = z.object({
  id: z.int(),
  ino: z.int(),
  parent: z.int().optional(),
  name: z.string(),
  fixed: z.string().optional(),
  mode: z.int().optional(),
  owner: z.object({ uid: z.int(), gid: z.int() }).optional(),
  /** Not so for one that is only the parent of such a folder. */
  known: z.boolean(),
});
/** The key that no folder has holds the kernel's protocol version, which it tells only once. */
const Row = z.union([Folder, z.object({ minor: z.int() })]);

export class FolderLedger {
  readonly #ledger: Ledger<z.infer<typeof Row>>;

  constructor(file: string, vfs: Vfs, minor: number, log: Logger) {
    this.#ledger = new Ledger(file, (error) => {
      log.warn({ code: errorCode(error) }, 'Folders cannot be recorded, so a crash would break bind mounts');
    });
    this.#ledger.set(0, { minor });
    for (const inode of vfs.inodes.all()) if (inode.kind === 'folder') this.note(inode);
    this.flush();
  }

  /** The kernel is being told of the folder or has forgotten it, or it has moved or gone. */
  note(folder: FolderInode): void {
    if (folder.state !== 'live') {
      this.#ledger.set(folder.id, null);
    } else if (folder.kernelRefs > 0 || this.#ledger.has(folder.id)) {
      this.#record(folder);
      for (let above = folder.parent; above && !this.#ledger.has(above.id); above = above.parent) this.#record(above);
    }
  }

  flush(): void {
    this.#ledger.flush();
  }

  /** For when the mount has ended. */
  remove(): void {
    this.#ledger.remove();
  }

  #record(folder: FolderInode): void {
    const { id, ino, parent, name, mode, owner, kernelRefs } = folder;
    this.#ledger.set(id, {
      id,
      ino,
      parent: parent?.id,
      name,
      fixed: fixedName(folder),
      mode,
      owner,
      known: kernelRefs > 0,
    });
  }
}

function readLedger(file: string, log: Logger): { minor: number; folders: Map<number, z.infer<typeof Folder>> } {
  try {
    const rows = [...Ledger.read(file, Row).values()];
    const folders = new Map(rows.filter((row) => 'id' in row).map((row) => [row.id, row]));
    return { minor: rows.find((row) => 'minor' in row)?.minor ?? 0, folders };
  } catch (error) {
    log.error({ err: error }, 'The record of folders is unreadable, so bind mounts and working directories are lost');
    return { minor: 0, folders: new Map() };
  }
}

/** Gives a VFS that has only its mounts the folders of one that crashed, unconfirmed. Returns the protocol version. */
export function reviveFolders(file: string, vfs: Vfs, log: Logger): number {
  const { minor, folders } = readLedger(file, log);
  const { shared } = vfs.root;
  const fixed = fixedFolders(vfs.root);
  const revived = new Map<number | undefined, FolderInode | undefined>();
  const revive = (id: number | undefined): FolderInode | undefined => {
    const line = folders.get(id ?? 0);
    if (!line || revived.has(id)) return revived.get(id);
    revived.set(id, undefined);
    const parent = line.fixed === undefined ? revive(line.parent) : undefined;
    const attributes = { ...newAttributes('folder', line.mode), ...(line.owner && { owner: line.owner }) };
    const plain = parent && new FolderInode(shared, parent.mount, parent, line.name, attributes);
    // Whether it has a marker is not known, and making one that exists does no harm.
    if (plain) plain.implicit = true;
    const folder = plain ?? fixed.get(line.fixed);
    if (folder) revived.set(id, Object.assign(folder, { id, ino: line.ino, kernelRefs: Number(line.known) }));
    return folder;
  };
  for (const id of folders.keys()) revive(id);
  const inodes = [vfs.root, ...revived.values()].filter((folder) => folder !== undefined);
  vfs.inodes.takeOver(inodes, new Set(fixed.values()), unusedId());
  // The kernel may remember names in them that no inode stands for.
  for (const folder of inodes) folder.droppedAt = shared.now();
  return minor;
}
