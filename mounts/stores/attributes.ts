import type { Attributes, AttributeUpdate } from './store.js';

export function updatedAttributes(old: Attributes, change: AttributeUpdate): Attributes {
  return { mode: change.mode ?? old.mode, owner: change.owner ?? old.owner, mtimeNs: change.mtimeNs ?? old.mtimeNs };
}
