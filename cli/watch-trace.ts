import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from '../daemon/client/transport.js';
import { TRACE_ROUTE, type TraceBatch, type TraceLine, type TracePosition } from '../daemon/protocol.js';
import { daemon } from './command.js';

const POLL_MS = 100;

export interface Traced {
  readonly lines: readonly TraceLine[];
  /** A sentence, if something before these lines is missing. */
  readonly gap: string | undefined;
}

/** The daemon's calls from now on, through restarts and crashes, until it stops. The first batch is empty. */
export async function* watchTrace(): AsyncGenerator<Traced> {
  const transport = daemon();
  let last: TracePosition | undefined;
  for (; ; await sleep(POLL_MS)) {
    const batch = await transport.get<TraceBatch>(TRACE_ROUTE, { ...last }).catch((error: unknown) => {
      if (!last || !(error instanceof ApiError) || error.errorCode !== 'CONNECTION_LOST') throw error;
    });
    if (!batch) continue;
    yield { lines: batch.lines, gap: last && gapBefore(batch, last) };
    last = batch.position;
  }
}

function gapBefore({ lines, position }: TraceBatch, last: TracePosition): string | undefined {
  if (position.recording !== last.recording) {
    return 'Some calls were not recorded, since the daemon restarted or this command was held up.';
  }
  const missed = position.lines - last.lines - lines.length;
  const requests = position.requests - last.requests - lines.reduce((sum, line) => sum + line.requests, 0);
  return missed > 0
    ? `${missed} lines with ${requests} requests are left out, since they were read too slowly.`
    : undefined;
}
