/**
 * Holds a history against docs/semantics.md. Calls overlap, so each rule asks only for what every order of overlapping calls
 * would give: a slow machine makes the check weaker, never wrong.
 */
import type { Change, Fact, History, Hold, Look, Read, Scan, Violation } from './history.js';

/** A crash explains these. It never explains an answer that programs act on, such as `ENOENT` or `EEXIST`. */
const CRASH_ERRORS = ['EIO', 'ESTALE', 'EFAULT', 'ENOTCONN', 'ECONNABORTED', 'CONNECTION_LOST', 'IO_ERROR'];

/** A client gives up on a daemon that is silent for some seconds, as on a busy machine. The call may go on. */
const GAVE_UP = 'DAEMON_NOT_ANSWERING';

const violation = (rule: Violation['rule'], text: string, ...evidence: Violation['evidence']): Violation => ({
  rule,
  text,
  evidence,
});

/** As JSON, with a long run of one character as that and a count. */
export const quote = (value: unknown) =>
  JSON.stringify(value, (_, each) =>
    typeof each === 'string' ? each.replace(/(.)\1{7,}/gs, (run, one) => `${one}×${run.length}`) : each,
  );

const pairs = <T>(items: T[]) => items.flatMap((first, at) => items.slice(at + 1).map((second) => [first, second]));

export function check(history: History): Violation[] {
  const { facts, calls, crashed, settled } = history;
  const byKey = new Map(facts.map(({ key }): [string, Fact[]] => [key, []]));
  for (const fact of facts) byKey.get(fact.key)!.push(fact);
  const ofKind = <T extends Fact>(kind: T['kind'], key?: string) =>
    (key === undefined ? facts : (byKey.get(key) ?? [])).filter((fact): fact is T => fact.kind === kind);
  const keysOf = (kind: Fact['kind']) => [...new Set(ofKind(kind).map(({ key }) => key))];

  const isAcknowledged = (change: Change) =>
    change.error === undefined && !(change.queuedUnderLock && crashed.includes(change.machine));

  /** One that a crash has failed may have been made, also later, from the journal. */
  const isRefused = ({ error, forbidden, machine }: Change) =>
    forbidden === true ||
    error === 'EEXIST' ||
    (error !== undefined && error !== GAVE_UP && !crashed.includes(machine));

  /** Whether an acknowledged change was over, for all that a machine can tell, at a moment. */
  const isOver = (change: Change, machine: string, moment: number, lagMs = 0) =>
    isAcknowledged(change) && (change.machine === machine ? change.end : (change.stored ?? settled) + lagMs) < moment;

  /** After a crash, an old descriptor may still be served from the kernel's pages. */
  const mustShow = (change: Change, { machine, follows, begin, opened, lagMs }: Look) =>
    !change.incidental &&
    isOver(
      change,
      machine,
      follows && change.machine === machine && !crashed.includes(machine) ? begin : opened,
      lagMs,
    );

  function* checkRead(read: Read) {
    const writes = ofKind<Change>('write', read.key);
    const alike = writes.filter(({ value, begin }) => value === read.value && begin < read.end);
    // A machine shows its own programs' bytes before it knows whether they can be stored.
    const sources = alike.filter((write) => !isRefused(write) || (write.machine === read.machine && !write.forbidden));
    const successors = sources.map((source) =>
      writes.find((later) => isOver(source, later.machine, later.begin) && mustShow(later, read)),
    );
    const seen = `${read.machine} read ${quote(read.value)} in ${read.key}`;
    if (alike.length === 0) yield violation('unwritten', `${seen}, which nobody had written`, read);
    else if (sources.length === 0)
      yield violation('unwritten', `${seen}, from a change that was refused`, read, ...alike);
    else if (successors.every((later) => later !== undefined)) {
      const later = successors.at(-1)!;
      yield violation('lost', `${seen}, after ${later.machine} had written ${quote(later.value)}`, later, read);
    }
  }

  function* checkPublished(marker: Change) {
    const sighting = ofKind<Read>('read', marker.key).find(({ value }) => value === marker.value);
    if (!sighting) return;
    for (const key of marker.after ?? []) {
      const { value } = ofKind<Change>('write', key).at(-1)!;
      const early = ofKind<Read>('read', key).find((read) => read.opened > sighting.end && read.value !== value);
      if (early) yield violation('order', `${marker.key} was there before ${key}`, marker, sighting, early);
    }
  }

  function* checkClaims(key: string) {
    const claims = ofKind<Change>('write', key).filter(({ exclusive }) => exclusive);
    const winners = claims.filter(isAcknowledged);
    if (winners.length > 1) yield violation('holders', `${winners.length} programs made ${key}`, ...winners);
    if (claims.length > 0 && claims.every(({ error }) => error === 'EEXIST')) {
      yield violation('holders', `all who tried to make ${key} were told that it exists`, ...claims);
    }
  }

  function* checkLog(key: string) {
    const appends = ofKind<Change>('append', key);
    const scans = ofKind<Scan>('scan', key);
    const last = scans.at(-1)!;
    const slotOf = ({ value }: Change) => last.records.indexOf(value);
    const kept = appends.filter((append) => slotOf(append) >= 0);
    const named = ({ value, machine }: Change) => `${machine}'s record ${quote(value)}`;

    for (const append of appends.filter(isAcknowledged)) {
      if (slotOf(append) < 0) yield violation('lost', `${key} lacks ${named(append)}`, append, last);
    }
    for (const append of kept) {
      if (last.records.lastIndexOf(append.value) > slotOf(append)) {
        yield violation('unwritten', `${key} has ${named(append)} twice`, append, last);
      }
      const earlier = kept.find((each) => isOver(each, append.machine, append.begin) && slotOf(each) > slotOf(append));
      if (earlier) yield violation('order', `${key} has ${named(append)} before ${named(earlier)}`, earlier, append);
    }
    for (const scan of scans) {
      let inLostRace = false;
      for (const [at, record] of scan.records.entries()) {
        const slot = scan.slot + at;
        const mayBeCut = at === scan.records.length - 1 && scan !== last;
        const alike = appends.filter(
          ({ value, begin, machine }) =>
            begin < scan.end &&
            (value === record || (mayBeCut && machine === scan.machine && value.startsWith(record))),
        );
        if (!inLostRace && alike.some(({ value }) => value === last.records[slot])) continue;
        // From here on, the file is this machine's draft that was never stored.
        inLostRace = alike.some((append) => append.machine === scan.machine && !isAcknowledged(append));
        if (inLostRace) continue;
        const why = alike.length === 0 ? 'which nobody had written' : 'which no stored version has there';
        const seen = `${scan.machine} read ${quote(record)} as record ${slot} of ${key}`;
        yield violation(alike.length === 0 ? 'unwritten' : 'lost', `${seen}, ${why}`, scan, ...alike);
        break;
      }
      // A draft that loses its race hides the winner, for as long as programs on its machine have the file open.
      const mayBeDraft = appends.some(
        (append) => append.machine === scan.machine && append.begin < scan.end && !isAcknowledged(append),
      );
      const owed = kept.filter((append) => mustShow(append, scan) && (append.machine === scan.machine || !mayBeDraft));
      const missed = owed.find((append) => slotOf(append) >= scan.slot + scan.records.length);
      if (scan.reachedEnd && missed) {
        yield violation('lost', `${scan.machine} met the end of ${key} before ${named(missed)}`, missed, scan);
      }
    }
  }

  /** A crash may end a lock. That its holder then commits nothing shows in what the lock guards. */
  function* checkHolds(key: string) {
    for (const [one, other] of pairs(ofKind<Hold>('hold', key).filter(({ machine }) => !crashed.includes(machine)))) {
      if ((one.exclusive || other.exclusive) && one.begin < other.end && other.begin < one.end) {
        yield violation('holders', `programs on ${one.machine} and ${other.machine} held ${key} at once`, one, other);
      }
    }
  }

  function* checkErrors() {
    for (const call of calls) {
      const { error, allowed, machine, text } = call;
      if (
        error === undefined ||
        error === GAVE_UP ||
        allowed ||
        (crashed.includes(machine) && CRASH_ERRORS.includes(error))
      )
        continue;
      yield violation('error', `${text} on ${machine} failed with ${error}, for no cause`, call);
    }
    for (const write of ofKind<Change>('write').filter(({ forbidden, error }) => forbidden && !error)) {
      yield violation('error', `${write.machine} changed ${write.key} with a credential that may only read`, write);
    }
  }

  const found = [
    ...ofKind<Read>('read').flatMap((read) => [...checkRead(read)]),
    ...ofKind<Change>('write').flatMap((write) => (write.after ? [...checkPublished(write)] : [])),
    ...keysOf('write').flatMap((key) => [...checkClaims(key)]),
    ...keysOf('scan').flatMap((key) => [...checkLog(key)]),
    ...keysOf('hold').flatMap((key) => [...checkHolds(key)]),
    ...checkErrors(),
  ];
  return [...new Map(found.map((each) => [each.text, each])).values()];
}
