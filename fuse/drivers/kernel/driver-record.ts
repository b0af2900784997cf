/** The kernel driver's part of a hand-over, in the manner of hand-over/records.ts. */
import { z } from 'zod';
import { OpenFolderRecord } from '../../calls/open-folder.js';
import { bigint, bytes, maybe } from '../../hand-over/records.js';

export const DriverRecord = z.strictObject({
  /** The kernel's protocol version, which it tells only once. */
  minor: z.int(),
  files: z.array(
    z.strictObject({
      id: z.int(),
      direct: z.boolean(),
      opener: maybe(z.int()),
      processes: z.array(z.int()),
      tables: z.array(bigint),
      anonymous: z.boolean(),
      mapped: z.boolean(),
    }),
  ),
  folders: z.array(z.strictObject({ id: z.int(), open: OpenFolderRecord })),
  suspectPages: z.array(z.int()),
  /** The requests that are served again from their start. */
  unanswered: z.array(z.strictObject({ message: bytes, interrupted: z.boolean() })),
});

export type DriverRecord = z.output<typeof DriverRecord>;
