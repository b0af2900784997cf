import type { Attributes, AttributeUpdate, XattrEdits, Xattrs } from './store.js';

export function updatedAttributes(old: Attributes, change: AttributeUpdate): Attributes {
  return {
    mode: change.mode ?? old.mode,
    owner: change.owner ?? old.owner,
    mtimeNs: change.mtimeNs ?? old.mtimeNs,
    xattrEdits: bothEdits(old.xattrEdits, change.xattrEdits),
  };
}

export function bothEdits(first: XattrEdits | undefined, next: XattrEdits | undefined): XattrEdits | undefined {
  return next ? { ...first, ...next } : first;
}

export function editedXattrs(xattrs: Xattrs | undefined, edits: XattrEdits | undefined): Xattrs | undefined {
  if (!edits) return xattrs;
  const all = Object.entries({ ...xattrs, ...edits });
  return Object.fromEntries(all.filter((pair): pair is [string, string] => pair[1] !== null));
}
