/** The interim replies of protocol.ts: heartbeats, and instructions for whoever is waiting at a terminal. */
import type { Request, RequestHandler, Response } from 'express';
import { utimes } from 'node:fs';
import type { Watch } from '../../mounts/stores/store.js';
import type { Prompt } from '../../secrets/entra/principal.js';
import { DaemonError } from '../daemon-error.js';
import { PROGRESS_HEADER, PROMPT_HEADER } from '../protocol.js';
import { isOperator, requesterOf } from './requester.js';

const BEAT_MS = 1000;

/** A connection that waits to be accepted gets no reply at all, so its client goes by the time of the socket's file. */
export function heartbeats(socketFile: string): RequestHandler {
  let touchedAt = -Infinity;
  return (request, response, next) => {
    if (performance.now() - touchedAt >= BEAT_MS) {
      touchedAt = performance.now();
      utimes(socketFile, new Date(), new Date(), () => {});
    }
    if (request.get(PROGRESS_HEADER)) {
      const beat = setInterval(() => sendInterim(response, ''), BEAT_MS);
      response.on('close', () => clearInterval(beat));
    }
    next();
  };
}

/**
 * False if the client would not show a prompt, so that nothing waits for a user who was never asked. Other users get none
 * either, since whoever answers one becomes the daemon's identity.
 */
export function mayPrompt(request: Request): boolean {
  return request.get(PROGRESS_HEADER) !== undefined && isOperator(requesterOf(request));
}

export function promptOf(response: Response): Prompt | undefined {
  if (!mayPrompt(response.req)) return undefined;
  return (message) => sendInterim(response, `${PROMPT_HEADER}: ${encodeURIComponent(message)}\r\n`);
}

/** For work on many files, of which no more is begun once the client has gone. */
export function whileConnected(response: Response): Watch {
  const gone = new AbortController();
  const abort = (): void => gone.abort(new DaemonError('CANCELLED', 'The client has gone.'));
  if (response.closed) abort();
  else response.on('close', () => response.writableEnded || abort());
  return { signal: gone.signal, onFile() {} };
}

/** Node's own `writeProcessing` takes no headers. */
function sendInterim(response: Response, headers: string): void {
  if (!response.headersSent) response.socket?.write(`HTTP/1.1 102 Processing\r\n${headers}\r\n`);
}
