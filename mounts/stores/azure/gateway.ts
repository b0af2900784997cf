/**
 * Every request of one store passes through its gateway, which authorizes it, retries it, and turns what is left into
 * a `StoreError`. Connections and limits belong to the gateway, so a dead account holds up no other.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import type { Account, Authorization } from './account.js';
import { StoreError } from '../store-error.js';
import { ApiVersion } from './api-version.js';
import { Attempt, ConnectionError, type AttemptOptions } from './attempt.js';
import { authorize } from './authorize.js';
import { AzureError, azureCodeOf, rejectsCredential } from './azure-error.js';
import { billingClassOf, isDfsRequest } from './billing.js';
import { Exchange, exchanges } from './exchange.js';
import { connectionFailure, otherFailure, refusal, subjectOf } from './failures.js';
import { header, type AzureRequest, type Reply } from './request.js';
import { DEFAULT_TIMINGS, RetryBudget, type RetryTimings } from './retry-policy.js';
import { Route } from './route.js';

const REQUESTS_AT_ONCE = 96;

export interface SendOptions extends AttemptOptions {
  /** Gives up sooner than the policy would, for a user who is waiting on an answer. */
  readonly giveUpMs?: number | undefined;
  /** The caller has another way if the credential is refused, so that says nothing about the mount's health. */
  readonly probe?: boolean;
  /** Nor does it if the endpoint is out of reach. */
  readonly dispensable?: boolean;
  /** A failure with one of these codes is an answer like any other, and no warning. */
  readonly foreseen?: readonly StoreError['code'][];
  /** It is about a lease, so `beforeChange` does not wait for itself. */
  readonly unguarded?: boolean;
}

export class Gateway {
  readonly timings: RetryTimings;
  /** May hold up or refuse each attempt at a change. It is told when the first began. */
  beforeChange: ((since: number) => Promise<void> | undefined) | undefined;
  readonly #account: Account;
  readonly #slots = pLimit(REQUESTS_AT_ONCE);
  readonly #routes = new Map<string, Route>();
  readonly #version: ApiVersion;
  #lastHeard = 0;

  constructor(account: Account, timings: RetryTimings = DEFAULT_TIMINGS) {
    this.#account = account;
    this.timings = timings;
    this.#version = new ApiVersion(account.apiVersion);
  }

  /** Resolves to a 2xx reply. Rejects with an `AzureError` for any other, and with a `StoreError` if there was none. */
  async send(request: AzureRequest, options: SendOptions = {}): Promise<Reply> {
    try {
      return await this.#retry(request, options);
    } catch (error) {
      if (options.signal?.aborted) throw otherFailure(options.signal.reason);
      const failure = otherFailure(error);
      this.#report(request, failure, options);
      throw failure;
    }
  }

  async #retry(request: AzureRequest, options: SendOptions): Promise<Reply> {
    const { authorizer, observer } = this.#account;
    const giveUpMs = Math.min(options.giveUpMs ?? Infinity, this.timings.giveUpMs);
    const stallMs = Math.min(this.timings.stallMs, giveUpMs / 2);
    const budget = new RetryBudget({ ...this.timings, giveUpMs, stallMs });
    const since = performance.now();
    const guarded = !options.unguarded && request.method !== 'GET' && request.method !== 'HEAD';
    let renewed = false;
    let earlier: StoreError | undefined;
    for (;;) {
      const startedAt = performance.now();
      let failure: StoreError;
      let retryAfter: string | undefined;
      try {
        if (guarded && this.beforeChange) await this.beforeChange(since);
        const version = this.#version.current;
        const [reply, used] = await this.#attempt(request, version, budget, options);
        if (this.#version.stepsDown(version, reply)) continue;
        if (reply.status < 300) return reply;
        const azureCode = azureCodeOf(reply);
        // A probe that only finds the limits of a sound credential is no reason to ask a vault or Entra ID again.
        const asksKind = isDfsRequest(request) || request.url.includes('restype=account');
        const foreseen = options.probe && azureCode === 'AuthorizationPermissionMismatch' && asksKind;
        if (!renewed && !foreseen && rejectsCredential(reply.status, azureCode)) {
          const another = await authorizer.renew(used);
          renewed = true;
          if (another) {
            observer.retry();
            continue;
          }
        }
        failure = refusal(this.#account, request, reply, used, earlier !== undefined);
        retryAfter = header(reply, 'retry-after');
      } catch (error) {
        // A firewall forgets all idle connections at once, so the next attempt must not take another of them.
        if (error instanceof ConnectionError) for (const route of this.#routes.values()) route.closeIdle();
        failure = error instanceof ConnectionError ? connectionFailure(request, error) : otherFailure(error);
        // An attempt that began just before the deadline shows nothing new, so the cause is still that of the one before.
        const isTimeout = error instanceof ConnectionError && error.code === 'ETIMEDOUT';
        if (earlier && isTimeout && budget.leftAt(startedAt) < stallMs) {
          failure = new StoreError('EIO', earlier.message, { transient: true });
        }
      }
      const pause = failure.transient && !options.signal?.aborted ? budget.pauseMs(retryAfter) : undefined;
      if (pause === undefined) throw failure;
      earlier = failure;
      observer.retry();
      await sleep(pause, undefined, { signal: options.signal });
    }
  }

  #attempt(
    request: AzureRequest,
    version: string,
    budget: RetryBudget,
    options: SendOptions,
  ): Promise<[Reply, Authorization]> {
    const { receiver, signal } = options;
    const queuedAt = performance.now();
    return this.#slots(async () => {
      // Waiting behind requests that get answers is not a lack of progress. Waiting behind dead ones is.
      if (this.#lastHeard > queuedAt) budget.extend(performance.now() - queuedAt);
      else if (budget.spent && this.#slots.pendingCount > 0) throw new ConnectionError('ETIMEDOUT');
      signal?.throwIfAborted();

      const used = await this.#account.authorizer.current();
      const sending = receiver?.resume(request) ?? request;
      const signed = await authorize(completed(sending, version), used);
      const attempt = new Attempt(budget);
      signal?.throwIfAborted();
      try {
        return [await attempt.run(signed, this.#route(request), options), used];
      } finally {
        if (attempt.status > 0 && attempt.status < 500) this.#lastHeard = performance.now();
        if (exchanges.hasSubscribers) exchanges.publish(new Exchange(this.#account, sending, attempt));
        this.#account.observer.request(
          request.method,
          attempt.status,
          attempt.sent,
          attempt.received,
          billingClassOf(request),
        );
      }
    });
  }

  #route({ url }: AzureRequest): Route {
    const origin = url.slice(0, url.indexOf('/', 'https://'.length));
    const route = this.#routes.get(origin) ?? new Route(new URL(origin), this.#account.tlsThreads);
    this.#routes.set(origin, route);
    return route;
  }

  #report(request: AzureRequest, error: StoreError, options: SendOptions): void {
    const { log, observer } = this.#account;
    const status = error instanceof AzureError ? error.status : undefined;
    const refused = error.code === 'EACCES';
    const unhealthy = refused ? !options.probe : error.transient || (status === undefined && error.code === 'EIO');
    // Most 404s answer the question whether a name exists.
    const answers =
      (error.code === 'ENOENT' && request.method === 'HEAD') || options.foreseen?.includes(error.code) === true;
    const routine = answers || (options.probe && !error.transient);
    const { code, azureCode, requestId } = error;
    const path = subjectOf(this.#account, request);
    log[routine ? 'debug' : 'warn'](
      { method: request.method, path, status, code, azureCode, requestId },
      error.message,
    );
    if (unhealthy && !options.dispensable) observer.failure(error);
  }
}

function completed(request: AzureRequest, version: string): AzureRequest {
  const headers: Record<string, string> = { 'user-agent': 'dbfs', ...request.headers, 'x-ms-version': version };
  if (request.method !== 'GET' && request.method !== 'HEAD') {
    headers['content-length'] = String(request.body?.length ?? 0);
  }
  return { ...request, headers };
}
