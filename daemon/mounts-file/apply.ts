/** Makes the scopes and mounts match a mounts file. A local scope is never removed, since its secrets exist only here. */
import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import { defineMount, sameMount, type MountDefinition } from '../../mounts/definition/definition.js';
import { checkPointFree, parseMountPoint } from '../../mounts/definition/mount-point.js';
import { intact, type StoredMount } from '../../mounts/definition/mount-table.js';
import type { Prompt } from '../../secrets/entra/principal.js';
import type { ScopeDefinition } from '../../secrets/scope-definition.js';
import type { Scopes } from '../../secrets/scopes.js';
import { invalid } from '../daemon-error.js';
import type { Edit } from '../mounts/attached-mounts.js';
import type { Mounts } from '../mounts/mounts.js';
import type { Applied, PlanStep } from '../protocol.js';
import type { SharedState } from '../shared-state.js';
import type { Declared, MountsFile } from './parse.js';

const CHECKS_AT_ONCE = 16;

interface Parts extends SharedState {
  readonly mounts: Mounts;
}

interface How {
  /** `unchecked` is for start-up, when a mount that cannot be reached yet is attached all the same and tried later. */
  readonly mode: 'plan' | 'checked' | 'unchecked';
  readonly prune: boolean;
  readonly prompt: Prompt | undefined;
}

interface Intent<Value> extends Declared<Value> {
  readonly action: PlanStep['action'];
  /** Undefined if there is none, or it is damaged. */
  readonly current: Value | undefined;
}

export async function applyMountsFile(parts: Parts, file: MountsFile, { mode, prune, prompt }: How): Promise<Applied> {
  const { scopes, table, mounts } = parts;
  if (prune && !file.mounts) {
    throw invalid('The file lists no mounts, so --prune would remove them all; if you mean that, write "mounts: []".');
  }
  const notices: string[] = [];
  const scopeSteps = planScopes(scopes, file);
  const { steps: mountSteps, unnamed } = planMounts(table.all(), file, prune, notices);
  const removed = prune ? unnamed : [];
  if (!prune && unnamed.length > 0) notices.push(`Not in the file, and kept without --prune: ${unnamed.join(', ')}.`);
  const plan: PlanStep[] = [
    ...scopeSteps.map(({ action, value }) => ({ action, kind: 'scope' as const, name: value.name })),
    ...removed.map((name) => ({ action: 'remove' as const, kind: 'mount' as const, name })),
    ...mountSteps.map(({ action, value }) => ({ action, kind: 'mount' as const, name: value.mountPoint })),
  ];
  if (mode === 'plan' || plan.every(({ action }) => action === 'keep')) return { plan, notices };

  const changedScopes = scopeSteps.filter(({ action }) => action !== 'keep');
  const changedMounts = mountSteps.filter(({ action }) => action !== 'keep');
  const checked = mode === 'checked';
  const edits = [
    ...removed.map((point) => mounts.removal(point)),
    ...changedMounts.map((step) => editOf(parts, step, checked)),
  ];
  await mounts.assertClosed(edits);

  // The checks need the file's vaults, so those come first and are put back if anything fails.
  const vaults = changedScopes.filter(({ value }) => value.keyVault);
  const made: Intent<ScopeDefinition>[] = [];
  try {
    for (const step of vaults) {
      replaceScope(scopes, step.current, step.value);
      made.push(step);
    }
    if (checked) {
      await checkAll(vaults, ({ name }) => scopes.checkScope(name, prompt));
      await checkAll(changedMounts, async (definition) => {
        const { connection } = await mounts.check(definition, prompt);
        notices.push(...connection.warnings().map((warning) => `${definition.mountPoint}: ${warning}`));
      });
    }
  } catch (error) {
    for (const { value, current } of made) replaceScope(scopes, value, current);
    throw error;
  }
  for (const { current, value } of changedScopes) if (!value.keyVault) replaceScope(scopes, current, value);

  if (changedScopes.length > 0) notices.push(...(await mounts.announce({ what: 'secrets' })));
  if (edits.length > 0) notices.push(...(await mounts.commit(edits)));
  return { plan, notices: [...new Set(notices)] };
}

function planScopes(scopes: Scopes, file: MountsFile): Intent<ScopeDefinition>[] {
  const [existing, damaged] = [scopes.listScopes(), scopes.damagedScopes()];
  return file.scopes.map(({ value, blame }, index) => {
    const isNamed = ({ name }: { name: string }): boolean => name.toLowerCase() === value.name.toLowerCase();
    if (file.scopes.findIndex((other) => isNamed(other.value)) < index)
      throw blame(`Scope ${value.name} is given twice.`);
    const damage = damaged.find(isNamed)?.damage;
    if (damage) throw blame(damage);
    const current = existing.find(isNamed);
    if (current && !current.keyVault && value.keyVault) {
      throw blame(
        `Scope ${value.name} is a local one here; to drop its secrets, run "dbfs secrets delete-scope ${value.name}".`,
      );
    }
    const action = !current ? 'create' : isDeepStrictEqual(current.keyVault, value.keyVault) ? 'keep' : 'update';
    return { action, value, current, blame };
  });
}

function planMounts(existing: StoredMount[], file: MountsFile, prune: boolean, notices: string[]) {
  const steps: Intent<MountDefinition>[] = [];
  for (const { value: request, blame } of file.mounts ?? []) {
    try {
      const point = parseMountPoint(request.mountPoint);
      const earlier = steps.map(({ value }) => value.mountPoint);
      if (earlier.includes(point)) throw new Error(`${point} is given twice.`);
      const staying = existing.filter(({ mountPoint, fstab }) => fstab ?? (!prune && mountPoint !== point));
      checkPointFree(point, [...earlier, ...staying.map(({ mountPoint }) => mountPoint)]);
      const stored = existing.find(({ mountPoint }) => mountPoint === point);
      const current = intact(stored);
      const { definition, notices: own } = defineMount(request, current);
      notices.push(...own.map((notice) => `${point}: ${notice}`));
      const action = !stored ? 'create' : current && sameMount(current, definition) ? 'keep' : 'update';
      steps.push({ action, value: definition, current, blame });
    } catch (error) {
      throw blame(error);
    }
  }
  const named = new Set(steps.map(({ value }) => value.mountPoint));
  return {
    steps,
    unnamed: existing.flatMap(({ mountPoint, fstab }) => (fstab || named.has(mountPoint) ? [] : mountPoint)),
  };
}

function editOf({ mounts, table }: Parts, { action, value, current }: Intent<MountDefinition>, checked: boolean): Edit {
  if (action === 'update') return mounts.replacement(current, value, checked);
  const write = (): void => {
    // Clusters that start together apply the same file.
    const there = intact(table.find(value.mountPoint));
    if (!there || !sameMount(there, value)) table.add(value);
  };
  return { point: value.mountPoint, leaves: value.mountPoint === '/', checked, write };
}

function replaceScope(scopes: Scopes, old: ScopeDefinition | undefined, next: ScopeDefinition | undefined): void {
  if (old) scopes.deleteScope(old.name);
  if (next) scopes.createScope(next.name, { ...next.keyVault, keyVault: next.keyVault?.url });
}

async function checkAll<Value>(steps: Intent<Value>[], check: (value: Value) => Promise<unknown>): Promise<void> {
  const limit = pLimit(CHECKS_AT_ONCE);
  const checks = limit.map(steps, ({ value, blame }) =>
    check(value).catch((error: unknown) => {
      throw blame(error);
    }),
  );
  await checks.finally(() => limit.clearQueue());
}
