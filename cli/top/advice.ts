/** The setting that would help one program on one mount, judged by what its calls cost and never by its name. */
import type { MountListing } from '../../daemon/protocol.js';
import type { Row } from './sums.js';

/** Less is not worth what a setting gives up. */
const LEAST = { count: 20, share: 1 / 4, waitMs: 500 } as const;

export function adviceFor({ program, place, sum }: Row, mount: MountListing): string[] {
  const matters = (count: number): boolean => count >= LEAST.count && count >= LEAST.share * sum.requests;
  const of = (count: number): string => `${count} of its ${sum.requests} requests`;
  const waitsForCloses = sum.commits >= LEAST.count && sum.commitMs >= Math.max(LEAST.waitMs, LEAST.share * sum.ms);
  const ttl = mount.metadataTtlSeconds || mount.writeBack ? 'A longer --metadata-ttl' : '--metadata-ttl 60';
  return [
    matters(sum.repeatedLookups) &&
      `${of(sum.repeatedLookups)} asked again and got the same answer. ${ttl} on the mount saves those, and shows other machines' changes that much later.`,
    matters(sum.repeatedDownloads) &&
      `${of(sum.repeatedDownloads)} downloaded the same bytes again. A --disk-cache on the daemon that holds all of the data saves those.`,
    waitsForCloses &&
      !mount.writeBack &&
      `${sum.commits} closes waited ${(sum.commitMs / 1000).toFixed(1)} s for uploads. --write-back on the mount saves the wait, and a closed file is then only on this machine until it is uploaded.`,
    matters(sum.lockRequests) &&
      !mount.localLocks &&
      `${of(sum.lockRequests)} were for locks. --local-locks on the mount saves those, if no other machine locks these files.`,
    sum.anonymousListings >= LEAST.count &&
      `${sum.anonymousListings} listings came from processes that the daemon cannot see, so nothing was listed ahead. Give its container the host's process ids (--pid host, or hostPID).`,
  ].flatMap((advice) => (advice ? [`${program} in ${place}: ${advice}`] : []));
}
