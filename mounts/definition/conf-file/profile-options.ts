/** The Hadoop options that another tool's profile comes to. They name no host, so `--conf` and the flags outrank them. */
import { isIP } from 'node:net';
import { printable } from '../../../base/printable.js';
import { CLOUDS, defaultAuthority } from '../../../secrets/clouds.js';
import { findReferences } from '../../../secrets/references.js';
import { PROVIDER_PACKAGE } from '../credentials/providers.js';
import { type Key, KEYS } from '../options/keys.js';
import type { Source } from '../source.js';
import type { Profile, Word } from './profile.js';
import { COMPUTED, type Refuse } from './section.js';

type HadoopOptions = Partial<Record<Key, string | undefined>>;

/** Microsoft publishes these, and every emulator has them. */
const EMULATOR = {
  account: 'devstoreaccount1',
  key: 'Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==',
  origin: 'http://127.0.0.1:10000',
};

const UNUSABLE: readonly (readonly [Word, string])[] = [
  [
    'certificate',
    'a certificate works only as AZURE_CLIENT_CERTIFICATE_PATH of the daemon, with --identity environment',
  ],
  ['principalFile', 'give the file that it names to --conf-file'],
];

export class ProfileOptions {
  constructor(
    readonly profile: Profile,
    readonly source: Source,
    readonly refuse: Refuse,
  ) {}

  /** Undefined if the profile would do for any. */
  get account(): string | undefined {
    const named = this.#value('account')?.split('.')[0]?.toLowerCase();
    if (named !== undefined) return findReferences(named).length > 0 ? undefined : named;
    if (this.#isOn('emulator')) return EMULATOR.account;
    return /^(?:\w+:\/\/)?(\w+)\.(?:privatelink\.)?(?:blob|dfs)\.core\./i
      .exec(this.#address() ?? '')?.[1]
      ?.toLowerCase();
  }

  options(): Record<string, string> {
    const encryption = this.profile.said.encryption;
    if (encryption && !/^false$/i.test(encryption.value)) {
      throw this.refuse(`${encryption.name} is not supported: files would be written without that key`);
    }
    const options = Object.entries({ ...this.#endpoints(), ...this.#credential() });
    return Object.fromEntries(options.flatMap(([key, value]) => (value === undefined ? [] : [[key, value]])));
  }

  #value(word: Word): string | undefined {
    const { name, value } = this.profile.said[word] ?? {};
    if (!value?.includes(COMPUTED)) return value;
    throw this.refuse(
      `the value of ${name} comes from code, which is never run; write the value or a secret reference`,
    );
  }

  #isOn(word: Word): boolean {
    return /^(true|yes|on|1)$/i.test(this.#value(word) ?? '');
  }

  /** A SAS URL goes on with the container, after the account if that is not in the host's name. */
  #address(): string | undefined {
    const url = [this.#value('sasUrl'), this.#value('sas')].find((text) => /^https?:/i.test(text ?? '')) ?? '';
    if (!URL.canParse(url)) return this.#value('endpoint');
    const { origin, hostname, pathname } = new URL(url);
    const byPath = isIP(hostname.replace(/^\[|]$/g, '')) || !hostname.includes('.');
    return this.#value('endpoint') ?? (byPath ? `${origin}/${pathname.split('/')[1]}` : origin);
  }

  #endpoints(): HadoopOptions {
    const { account, host } = this.source;
    const suffix = this.#value('suffix');
    const emulated = this.#isOn('emulator') ? `${EMULATOR.origin}/${account}` : undefined;
    const typed = this.#address() ?? emulated ?? (suffix && `blob.${suffix}`);
    const dfs = this.#value('dfsEndpoint');
    if (!typed) return { [KEYS.dfsEndpoint]: dfs };
    const protocol = typed.includes('://') ? '' : this.#isOn('plainHttp') ? 'http://' : 'https://';
    const address = protocol + typed.replace(/^(?=(blob|dfs)\.)/i, `${account}.`);
    const service = /^(\w+:\/\/[^/]*?\.)(?:blob|dfs)(\.[^/]*)(.*)$/i.exec(address);
    if (!service) return { [KEYS.endpoint]: address, [KEYS.dfsEndpoint]: dfs };

    const [, before = '', after = '', path = ''] = service.map((part) => part.toLowerCase());
    const cloud = CLOUDS.find(({ storageSuffix }) => after === `.${storageSuffix}`);
    if (cloud && !host.endsWith(after)) {
      throw this.refuse(`it is for an account in ${cloud.storageSuffix}, but the source is at ${host}`);
    }
    // An account's usual address says nothing new, whichever container follows it.
    if (cloud && before.endsWith(`//${account}.`)) return { [KEYS.dfsEndpoint]: dfs };
    return {
      [KEYS.blobEndpoint]: `${before}blob${after}${path}`,
      [KEYS.dfsEndpoint]: dfs ?? `${before}dfs${after}${path}`,
    };
  }

  #credential(): HadoopOptions {
    const mode = this.#value('mode')?.toLowerCase() ?? this.#impliedMode();
    switch (mode) {
      case 'key':
        return this.#secret('SharedKey', KEYS.accountKey, this.#key());
      case 'sas':
        return this.#secret('SAS', KEYS.fixedSas, this.#sas());
      case 'spn':
        return this.#principal();
      case 'msi':
        return this.#managed();
      case 'azcli':
        return { [KEYS.identity]: 'cli', [KEYS.tenant]: this.#value('tenant') };
      case 'auto':
        return { [KEYS.identity]: 'auto' };
      case 'anonymous':
        return {};
    }
    throw this.refuse(
      `dbfs does not understand this ${this.profile.said.mode?.name}; it knows key, sas, spn, msi and azcli`,
    );
  }

  #impliedMode(): string {
    const { said, strange, name } = this.profile;
    if (this.#sas()) return 'sas';
    if (this.#key()) return 'key';
    if (this.#isOn('managed') || said.managedId) return 'msi';
    if (this.#isOn('cli')) return 'azcli';
    if (said.clientSecret ?? said.password ?? said.tokenFile) return 'spn';
    if (/^azstorage$/i.test(name) && (said.appId ?? said.otherManagedId)) return 'msi';
    this.#refuseUnusable();
    if (this.#isOn('ownIdentity') || /^false$/i.test(this.#value('anonymous') ?? '')) return 'auto';
    if (said.clientId ?? said.appId ?? said.tenant) return 'spn';
    const unknown = (said.connectionString && !said.account && !said.endpoint) || said.otherManagedId;
    const [first = unknown ? (said.otherManagedId ?? said.connectionString)?.name : undefined] = strange;
    if (first === undefined || this.#isOn('anonymous')) return 'anonymous';
    throw this.refuse(notUnderstood(first));
  }

  #key(): string | undefined {
    const whole = this.profile.said.connectionString?.value ?? '';
    const referred = findReferences(whole).length > 0 && !whole.includes('=') ? whole : undefined;
    const emulated = this.#isOn('emulator') ? EMULATOR.key : undefined;
    return this.#value('key') ?? this.#value('keyOrSas') ?? referred ?? emulated;
  }

  #sas(): string | undefined {
    const either = this.profile.said.keyOrSas?.value;
    return this.#value('sas') ?? this.#value('sasUrl') ?? (either?.includes('sig=') ? either : undefined);
  }

  /** blobfuse2's files often leave the secret to the environment. A flag can then give it. */
  #secret(authType: string, key: Key, value: string | undefined): HadoopOptions {
    return value === undefined ? { [KEYS.authType]: authType } : { [key]: value };
  }

  #managed(): HadoopOptions {
    const clientId = this.#value('managedId') ?? this.#value('appId') ?? this.#value('clientId');
    const other = this.profile.said.otherManagedId;
    if (other && !clientId)
      throw this.refuse(`dbfs cannot use ${other.name}; name the managed identity by its client id`);
    return {
      [KEYS.identity]: 'managed',
      [KEYS.clientId]: clientId,
      [KEYS.msiEndpoint]: this.#value('managedEndpoint'),
    };
  }

  #principal(): HadoopOptions {
    const [tenant, clientId] = [this.#value('tenant'), this.#value('clientId') ?? this.#value('appId')];
    const [user, password, tokenFile] = [this.#value('user'), this.#value('password'), this.#value('tokenFile')];
    const secret = this.#value('clientSecret') ?? (user === undefined ? password : undefined);
    const authority = this.#value('authority')?.replace(/^(?!\w+:\/\/)/, 'https://');
    if (secret === undefined && tokenFile !== undefined) {
      const ids = { [KEYS.tenant]: tenant, [KEYS.clientId]: clientId, [KEYS.authority]: authority };
      return { [KEYS.identity]: 'workload', [KEYS.tokenFile]: tokenFile, ...ids };
    }
    if (secret === undefined && password === undefined) this.#refuseUnusable();
    const parts = { tenant, 'client id': clientId, 'client secret': secret ?? password };
    const missing = Object.entries(parts).flatMap(([part, value]) => (value === undefined ? [part] : []));
    if (missing.length > 0) {
      throw this.refuse(`it has only part of a service principal; add the ${missing.join(' and the ')}`);
    }
    const origin = (authority ?? defaultAuthority(this.source.host)).replace(/\/+$/, '');
    const client = { [KEYS.clientId]: clientId, [KEYS.clientEndpoint]: `${origin}/${tenant}/oauth2/token` };
    if (secret !== undefined) return { ...client, [KEYS.clientSecret]: secret };
    if (/^azureblob$/i.test(this.#value('kind') ?? '')) {
      throw this.refuse("rclone obscures a user's password, so dbfs cannot use it; sign in with --identity");
    }
    const provider = `${PROVIDER_PACKAGE}.UserPasswordTokenProvider`;
    return { ...client, [KEYS.provider]: provider, [KEYS.userName]: user, [KEYS.userPassword]: password };
  }

  #refuseUnusable(): void {
    for (const [word, fix] of UNUSABLE) {
      const name = this.profile.said[word]?.name;
      if (name !== undefined) throw this.refuse(`dbfs cannot use ${name}; ${fix}`);
    }
  }
}

/** A name that is long or has digits in it may be a credential that has slipped there. */
export function shownName(name: string): string {
  return /^[a-z_ -]{1,40}\d{0,2}$/i.test(name) ? printable(name) : 'a setting';
}

export function notUnderstood(name: string): string {
  const known = 'an account key, a SAS, a connection string or a service principal';
  return `${shownName(name)} looks like a credential, but dbfs does not understand it; give ${known}`;
}
