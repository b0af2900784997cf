import { printable } from '../../base/printable.js';
import { describeMount, type MountDefinition } from './definition.js';
import { isDataLake } from './source.js';

const SIGN_IN: Readonly<Record<MountDefinition['signIn'], string>> = {
  anonymous: 'none (anonymous)',
  'account-key': 'account key',
  sas: 'SAS',
  'client-secret': 'service principal with a client secret',
  'refresh-token': 'refresh token',
  password: 'user name and password',
  auto: "the daemon's AZURE_* variables, else its workload identity, else the Azure CLI's login",
  environment: "the daemon's AZURE_* variables",
  workload: 'workload identity',
  cli: "the Azure CLI's login",
  'device-code': 'device code',
  managed: 'managed identity',
};

/** What was understood of a mount, for a terminal, with literal secrets hidden. Ends in a newline. */
export function dryRunText(definition: MountDefinition): string {
  const { source, blobEndpoint, dfsEndpoint, signIn, readOnly, writeBack, metadataTtlSeconds } = definition;
  const { sharedLocks, localLocks, syncAppendsSeconds, owner, enforcePermissions } = definition;
  const lake = isDataLake(source);
  const rows: (readonly [string, string | false | undefined])[] = [
    ['Mount point', definition.mountPoint],
    ['Source', source.uri],
    ['Account', source.account],
    [
      'Container',
      (source.container || 'all, each as a folder') + (definition.createFilesystem ? ' (created if missing)' : ''),
    ],
    ['Folder', source.container && `/${source.folder}`],
    ['Endpoint', [...new Set(lake ? [dfsEndpoint, blobEndpoint] : [blobEndpoint])].join(' and ')],
    ['Sign-in', SIGN_IN[signIn] + (signIn === 'account-key' && !lake ? ', sent as short-lived SAS tokens' : '')],
    [
      'Writes',
      readOnly ? 'none (read-only)' : writeBack ? 'uploaded after close (write-back)' : 'stored before close returns',
    ],
    ['Metadata TTL', metadataTtlSeconds === undefined ? 'default' : `${metadataTtlSeconds} s`],
    ['Locks', sharedLocks ? 'shared with other machines, O_EXCL included' : localLocks && 'on this machine only'],
    ['Appends', syncAppendsSeconds !== undefined && `stored every ${syncAppendsSeconds} s while the file is open`],
    ['Owner', owner],
    ['Permissions', enforcePermissions && 'enforced'],
  ];
  const options = Object.entries(describeMount(definition).options).map(([key, value]) => `  ${key} = ${value}`);
  const lines = [
    ...rows.flatMap(([name, value]) => (value ? [`${name}:`.padEnd(14) + value] : [])),
    ...(options.length > 0 ? ['Options:', ...options.sort()] : []),
  ];
  return lines.map((line) => `${printable(line, 2048)}\n`).join('');
}
