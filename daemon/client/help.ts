import { ApiError } from './transport.js';

const TOPICS = {
  dbutils: {
    fs: ': files, folders and mounts. See dbutils.fs.help().',
    secrets: ': secret scopes. See dbutils.secrets.help().',
  },
  'dbutils.fs': {
    cp: "(from, to, recurse = false): copies a file, or a folder's contents, also between stores",
    head: '(file, maxBytes = 65536): the start of a file, as UTF-8 text',
    ls: '(dir): the entries of a folder, or the one file',
    mkdirs: '(dir): makes a folder and its parents',
    mv: "(from, to, recurse = false): moves a file or a folder's contents, deleting only what has been stored",
    put: '(file, contents, overwrite = false): writes text as UTF-8, or bytes',
    rm: '(dir, recurse = false): removes a file or a folder, and tells whether there was one',
    mount: '(source, mountPoint, encryptionType = "", owner, extraConfigs = {}): mounts a container or a folder in it',
    updateMount: '(source, mountPoint, encryptionType = "", owner, extraConfigs = {}): changes a mount',
    unmount: '(mountPoint): removes a mount, and leaves its files where they are',
    mounts: '(): what is mounted',
    refreshMounts: "(): makes this machine's daemons read mounts, secrets and metadata again",
  },
  'dbutils.secrets': {
    get: '(scope, key): a secret as text',
    getBytes: '(scope, key): a secret as bytes',
    list: '(scope): the keys in a scope',
    listScopes: '(): the scopes',
  },
};

export function printHelp(topic: keyof typeof TOPICS, method?: string): void {
  const entries = Object.entries(TOPICS[topic]).filter(([name]) => method === undefined || name === method);
  if (entries.length === 0) {
    const known = Object.keys(TOPICS[topic]).join(', ');
    throw new ApiError('INVALID_PARAMETER_VALUE', `${topic} has no method ${method}; it has ${known}.`);
  }
  console.log(entries.map(([name, text]) => `${topic}.${name}${text}`).join('\n'));
}
