/** What the kubelet asks for. Whatever is not understood is refused, since it may have been meant to narrow a pod's access. */
import { posix } from 'node:path';
import { z } from 'zod';
import { printable } from '../../base/printable.js';
import { segments } from '../../mounts/stores/paths.js';
import { CsiError, READER_MODES } from './protocol.js';

const LONGEST_PATH_BYTES = 4095;
/** The others would change nothing. */
const OPTIONS = { passed: ['ro', 'noexec'], harmless: ['rw', 'exec', 'nosuid', 'nodev', 'noatime', 'relatime'] };

const Unpublish = z.object({ volumeId: z.string(), targetPath: z.string() });
const Publish = Unpublish.extend({
  capability: z
    .object({
      filesystem: z.object({ options: z.array(z.string()) }).nullable(),
      access: z.object({ mode: z.number() }).nullable(),
    })
    .nullable(),
  readOnly: z.boolean(),
  attributes: z.record(z.string(), z.string()),
});

export interface Publication {
  /** Within DBFS, with no "." or ".." in it. */
  readonly path: string;
  readonly target: string;
  /** Those of mount(8). */
  readonly flags: readonly string[];
}

const invalid = (message: string): CsiError => new CsiError('INVALID_ARGUMENT', message);
const isPath = (text: string): boolean =>
  text.startsWith('/') && !text.includes('\0') && Buffer.byteLength(text) <= LONGEST_PATH_BYTES;

export function parseTarget(request: unknown): string {
  const { volumeId, targetPath } = Unpublish.parse(request);
  if (volumeId === '') throw invalid('The request has no volume id.');
  if (!isPath(targetPath)) throw invalid('The request has no absolute target path.');
  return posix.resolve(targetPath);
}

export function parsePublication(request: unknown): Publication {
  const target = parseTarget(request);
  const { volumeId, capability, readOnly, attributes } = Publish.parse(request);
  if (!capability?.access) throw invalid('The request has no volume capability with an access mode.');
  if (!capability.filesystem) throw invalid('A dbfs volume is a folder; give it the volumeMode Filesystem.');

  // Kubernetes adds attributes of its own, each under a domain.
  const unknown = Object.keys(attributes).find((name) => name !== 'path' && !name.includes('/'));
  if (unknown !== undefined) throw invalid(`"${printable(unknown)}" is no volume attribute; there is only "path".`);
  const options = capability.filesystem.options.flatMap((text) => text.split(',')).map((text) => text.trim());
  const foreign = options.find((option) => ![...OPTIONS.passed, ...OPTIONS.harmless, ''].includes(option));
  if (foreign !== undefined) {
    // Its value may be a credential.
    const name = printable(foreign.replace(/[=\s].*/s, ''));
    throw invalid(`The mount option "${name}" is not ro or noexec; a mount's settings belong in the mounts file.`);
  }
  if (readOnly || READER_MODES.includes(capability.access.mode)) options.push('ro');
  return {
    path: parsePath(attributes.path ?? volumeId),
    target,
    flags: OPTIONS.passed.filter((flag) => options.includes(flag)),
  };
}

function parsePath(text: string): string {
  const path = text.trim().replace(/^dbfs:/i, '');
  if (!isPath(path)) throw invalid('Give the volume the attribute "path", with a DBFS path such as /mnt/data/team.');
  const names = segments(path).filter((name) => name !== '.');
  if (names.includes('..'))
    throw invalid(`The volume's path ${printable(path)} has ".." in it; name the folder itself.`);
  return `/${names.join('/')}`;
}
