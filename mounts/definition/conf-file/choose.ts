/** From a file's sections to the options for one source. */
import { isDeepStrictEqual } from 'node:util';
import { printable } from '../../../base/printable.js';
import { segments } from '../../stores/paths.js';
import { hasHadoopCredential } from '../credentials/foreign.js';
import type { Source } from '../source.js';
import { notUnderstood, ProfileOptions, shownName } from './profile-options.js';
import { type Profile, profilesOf, type Word } from './profile.js';
import { COMPUTED, isHadoopName, type Refuse, type Section } from './section.js';

export interface Chosen {
  readonly options: Record<string, string>;
  /** What the file asks for that only the command's own arguments can. */
  readonly ignored: string[];
}

/** Alone these are too common to show that a section is about an account. */
const WEAK_WORDS: readonly Word[] = ['kind', 'mode', 'container', 'folder', 'readOnly', 'plainHttp', 'user'];
const AZURE_KINDS = /^(azureblob|block|blob|adls|abfss?|az|azure)$/i;
const AZURE_OPTION = /(^|\.)fs\.azure\./i;

export function chooseOptions(sections: readonly Section[], source: Source, refuse: Refuse): Chosen {
  const hadoop = hadoopOptions(sections, refuse);
  const foreign = sections.map(({ name, settings }) => ({
    name,
    settings: settings.filter((setting) => !isHadoopName(setting.name)),
  }));
  const profiles = hasHadoopCredential(hadoop) ? [] : foreign.flatMap(profilesOf);
  const candidates = profiles.filter(isAboutAzure).map((profile) => new ProfileOptions(profile, source, refuse));
  if (candidates.length > 0) {
    const chosen = choose(candidates, source, refuse);
    return { options: { ...chosen.options(), ...hadoop }, ignored: ignored(chosen.profile, profiles, source) };
  }
  const [strange] = profiles.flatMap((profile) => profile.strange);
  if (strange !== undefined) throw refuse(notUnderstood(strange));
  if (Object.keys(hadoop).length === 0) throw refuse('it has no options for Azure storage in it');
  return { options: hadoop, ignored: [] };
}

/** As in Hadoop, the last of a repeated key wins. Two dicts that disagree are more likely meant for two mounts. */
function hadoopOptions(sections: readonly Section[], refuse: Refuse): Record<string, string> {
  const options = new Map<string, string>();
  for (const { settings } of sections) {
    for (const [name, value] of new Map(settings.map(({ name, value }) => [name, value]))) {
      const matters = AZURE_OPTION.test(name);
      const shown = printable(name.replaceAll(COMPUTED, '…').replace(/[=\s].*/s, ''), 200);
      if (`${name}${value}`.includes(COMPUTED)) {
        const fix = 'write it out, or use dbutils.secrets.get or {{secrets/SCOPE/KEY}}';
        if (matters) throw refuse(`part of ${shown} or its value comes from code, which is never run; ${fix}`);
      } else if (matters && (options.get(name) ?? value) !== value) {
        throw refuse(`it gives ${shown} two different values; keep the part that is for this mount`);
      } else if (isHadoopName(name)) {
        options.set(name, value);
      }
    }
  }
  return Object.fromEntries(options);
}

function isAboutAzure({ said }: Profile): boolean {
  if (said.kind && !AZURE_KINDS.test(said.kind.value)) return false;
  return Object.keys(said).some((word) => !WEAK_WORDS.some((weak) => weak === word));
}

function choose(candidates: readonly ProfileOptions[], source: Source, refuse: Refuse): ProfileOptions {
  const named = candidates.filter(({ account }) => account === source.account.replace(/-secondary$/, ''));
  const fitting = named.length > 0 ? named : candidates.filter(({ account }) => account === undefined);
  const [first, ...rest] = fitting;
  if (!first) {
    const accounts = new Set(
      candidates.map(({ account = '' }) => (/^\w{3,24}$/.test(account) ? account : 'of an impossible name')),
    );
    throw refuse(
      `it is for the account ${[...accounts].slice(0, 5).join(' or ')}, but the source's is ${source.account}`,
    );
  }
  if (rest.every((other) => isDeepStrictEqual(other.options(), first.options()))) return first;
  const [only, ...others] = fitting.filter(({ profile }) => containerOf(profile) === source.container);
  if (only && others.length === 0) return only;
  const names = fitting.flatMap(({ profile }) => (profile.name ? [shownName(profile.name)] : [])).slice(0, 5);
  const where = names.length > 0 ? ` (${names.join(', ')})` : '';
  throw refuse(`it has ${fitting.length} ways to sign in to ${source.account}${where}; copy one to a file of its own`);
}

function containerOf({ said }: Profile): string | undefined {
  return (said.container?.value ?? /\/([^/?]+)\/?\?/.exec(said.sasUrl?.value ?? '')?.[1])?.toLowerCase();
}

function ignored({ said: { container, folder } }: Profile, all: readonly Profile[], source: Source): string[] {
  const readOnly = all.find(({ said }) => /^true$/i.test(said.readOnly?.value ?? ''))?.said.readOnly;
  return [
    container && container.value.toLowerCase() !== source.container && `${container.name} (the source names it)`,
    folder && segments(folder.value).join('/') !== source.folder && `${folder.name} (add it to the source)`,
    readOnly && `${readOnly.name} (give --read-only)`,
  ].filter((text) => typeof text === 'string');
}
