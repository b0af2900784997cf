import express, { type Request, type RequestHandler } from 'express';
import type { z } from 'zod';
import { DaemonError, invalid } from '../daemon-error.js';
import { formatSize } from '../size.js';

const BODY_DEADLINE_MS = 30_000;

class BodyTooLarge extends DaemonError {
  constructor(readonly limit: number) {
    super('REQUEST_TOO_LARGE', `The request's body is over ${formatSize(limit)}, the limit.`);
  }
}

/** Reads a body as JSON whatever its Content-Type says, since `curl -d` calls everything a form. */
export function jsonBody(limitBytes: number): RequestHandler {
  const parse = express.json({ limit: limitBytes, type: () => true, inflate: false });
  return (request, response, next) => {
    // The parser would read all of it before it refused.
    if (Number(request.get('content-length')) > limitBytes) return next(new BodyTooLarge(limitBytes));
    const deadline = setTimeout(() => request.destroy(), BODY_DEADLINE_MS).unref();
    parse(request, response, (error?: unknown) => {
      clearTimeout(deadline);
      next(error instanceof Error && 'limit' in error ? new BodyTooLarge(limitBytes) : error);
    });
  };
}

/** A request's parameters, from its query and its JSON body. */
export function parameters<Schema extends z.ZodType>(request: Request, schema: Schema): z.output<Schema> {
  const body: unknown = request.body;
  return validated({ ...request.query, ...(typeof body === 'object' ? body : {}) }, schema);
}

/** A refusal names the parameter and never its value. */
export function validated<Schema extends z.ZodType>(given: object, schema: Schema): z.output<Schema> {
  const parsed = schema.safeParse(given, { reportInput: true });
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  const name = issue?.path.join('.');
  const problem = issue?.input === undefined ? 'is missing' : `is not valid (${issue.message})`;
  throw invalid(`${name ? `The parameter ${name}` : 'The request'} ${problem}.`);
}
