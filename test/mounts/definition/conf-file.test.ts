import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { readConfFile } from '../../../mounts/definition/conf-file/conf-file.js';
import { defineAccess } from '../../../mounts/definition/definition.js';
import { scratchFolder } from '../../support/home.js';

const SOURCE = 'abfss://data@acct.dfs.core.windows.net';

async function read(content: string | Buffer, source = SOURCE) {
  const path = join(scratchFolder(), 'options');
  writeFileSync(path, content);
  return (await readConfFile(path, source)).options;
}

const SAVED: Record<string, (text: string) => string | Buffer> = {
  clean: (text) => text,
  'a BOM': (text) => `\uFEFF${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'UTF-16': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'stray spaces': (text) => `\n ${text.replaceAll('\n', ' \t\n  ')}`,
  'no-break spaces': (text) => text.replaceAll('  ', '\u00A0\u00A0'),
  'keys in capitals': (text) => text.replace(/fs\.azure[\w.]+/g, (key) => key.toUpperCase()),
};

describe.each(['lake.json', 'lake.properties', 'spark-defaults.conf', 'core-site.xml'])('%s', (name) => {
  it.each(Object.entries(SAVED))('means the same when saved with %s', async (_, save) => {
    const options = await read(save(readFileSync(new URL(`conf/${name}`, import.meta.url), 'utf8')));
    expect(defineAccess({ source: 'abfss://data@acct.dfs.core.windows.net', options }).access.options).toEqual({
      'fs.azure.account.auth.type': 'SAS',
      'fs.azure.sas.fixed.token': 'sp=rl&sig=c2VjcmV0%3D',
      'fs.azure.abfs.endpoint': 'https://127.0.0.1:10000/acct',
      'fs.azure.account.hns.enabled': 'true',
    });
  });
});

const OAUTH = 'fs.azure.account.oauth2';
const ENDPOINT = { 'fs.azure.abfs.endpoint': 'https://127.0.0.1:10000/acct' };
const KEY = { 'fs.azure.account.key': 'c2VjcmV0' };
const SAS = { 'fs.azure.sas.fixed.token': 'sp=rl&sig=c2VjcmV0%3D' };
const PRINCIPAL = {
  [`${OAUTH}.client.id`]: 'etl-id',
  [`${OAUTH}.client.secret`]: 'c2VjcmV0~a.b#c',
  [`${OAUTH}.client.endpoint`]: 'https://login.microsoftonline.com/contoso/oauth2/token',
};
const meaning = (options: Record<string, string>) => defineAccess({ source: SOURCE, options }).access;

beforeEach(() => void vi.stubEnv('AZURE_AUTHORITY_HOST', undefined));
afterEach(() => void vi.unstubAllEnvs());

describe.each<[string, Record<string, string>]>([
  ['connection-string.txt', { ...KEY, ...ENDPOINT }],
  ['az-principal.json', PRINCIPAL],
  ['lake.env', PRINCIPAL],
  ['blobfuse2.yaml', { ...SAS, ...ENDPOINT }],
  ['blobfuse.cfg', KEY],
  ['rclone.conf', { ...SAS, ...ENDPOINT }],
  ['fsspec.json', KEY],
  ['python-cell.txt', { ...PRINCIPAL, [`${OAUTH}.client.secret`]: '{{secrets/lake/etl}}' }],
  ['scala-cell.txt', { 'fs.azure.account.key': '{{secrets/lake/key}}' }],
])('%s', (name, expected) => {
  const ways = Object.entries(SAVED).filter(([way]) => !(name.endsWith('.yaml') && way === 'stray spaces'));
  it.each(ways)('gives its credential when saved with %s', async (_, save) => {
    const options = await read(save(readFileSync(new URL(`conf/${name}`, import.meta.url), 'utf8')));
    expect(meaning(options)).toEqual(meaning(expected));
  });
});

it.each<[string, Record<string, string>]>([
  ['"accountname=ACCT; accountkey=c2VjcmV0;"', KEY],
  ['DefaultEndpointsProtocol=https;\nAccountName=acct;\nAccountKey=c2VjcmV0;\nEndpointSuffix=core.windows.net', KEY],
  ['BlobEndpoint=https://acct.blob.core.windows.net/;SharedAccessSignature=sp=rl&sig=c2VjcmV0%3D', SAS],
  ['https://acct.blob.core.windows.net/data?sp=rl&sig=c2VjcmV0%3D', SAS],
  ['?sp=rl&sig=c2VjcmV0%3D', SAS],
  ['{"connectionString": "AccountName=acct;AccountKey=c2VjcmV0"}', KEY],
  ['{"Values": {"Jobs": "AccountName=b;AccountKey=AAAA", "Lake": "AccountName=acct;AccountKey=c2VjcmV0"}}', KEY],
  ['AZURE_STORAGE_CONNECTION_STRING="AccountName=acct;AccountKey=c2VjcmV0"\nRUN=$(date)\nN=f(1)', KEY],
  ['k=c2VjcmV0\n$env:Azure_Storage_Key = "${k}"\nset AZURE_STORAGE_ACCOUNT=\'acct\'', KEY],
  ['AZURE_STORAGE_CONNECTION_STRING=AccountName=acct;AccountKey=c2VjcmV0 # ours', KEY],
  ['PEM="a\nAZURE_STORAGE_SAS=b\n"\nexport AZURE_STORAGE_KEY=“c2VjcmV0”;', KEY],
  ['[my.lake]\ntype = azureblob\nconnection_string = AccountName=acct;AccountKey=c2VjcmV0', KEY],
  ['; ours\n[a]\ntenant = "contoso"\nclient_id = etl-id # why\nclient_secret = c2VjcmV0~a.b#c', PRINCIPAL],
  ['Our remotes\n[a]\naccount = acct\nkey = c2VjcmV0\n[b]\naccount = other\nkey = AAAA', KEY],
  ['WARNING: Keep it safe.\n{"clientId":"etl-id","clientSecret":"c2VjcmV0~a.b#c","tenantId":"contoso"}', PRINCIPAL],
  ['appId: etl-id\npassword: c2VjcmV0~a.b#c\ntenant: contoso', PRINCIPAL],
  ["{'account_name': 'acct', 'credential': 'sp=rl&sig=c2VjcmV0%3D', 'anon': False}", SAS],
  ['fs = adlfs.AzureBlobFileSystem(account_name="acct", account_key="c2Vj" "cmV0")', KEY],
  ['a = "acct"\nspark.conf.set("fs.azure.account.key.%s.dfs.core.windows.net" % a, "c2VjcmV0")', KEY],
  ['c = {}\nc["fs.azure.account.key"] = "{}{b}".format("c2Vj", b="cmV0")', KEY],
  ['{"spark_conf": {"spark.hadoop.fs.azure.account.key": "c2VjcmV0"}, "num_workers": 2}', KEY],
  ['azstorage:\n  account-key: {{secrets/a/b}}', { 'fs.azure.account.key': '{{secrets/a/b}}' }],
  ['azstorage:\n  mode: MSI\n  appid: me', { 'fs.azure.account.identity': 'managed', [`${OAUTH}.client.id`]: 'me' }],
  ['[a]\ntype = azureblob\naccount = acct\nuse_az = true', { 'fs.azure.account.identity': 'cli' }],
  ['{"account_name": "acct", "anon": false}', { 'fs.azure.account.identity': 'auto' }],
  ['{"account_name": "acct", "anon": true}', {}],
  [
    'azstorage:\n  sas: sp=rl&sig=c2VjcmV0%3D\n  endpoint: acct.privatelink.blob.core.windows.net',
    {
      ...SAS,
      'fs.azure.blob-endpoint': 'https://acct.privatelink.blob.core.windows.net',
      'fs.azure.dfs-endpoint': 'https://acct.privatelink.dfs.core.windows.net',
    },
  ],
  [
    'spark.eventLog.dir\nipc.[port].backoff.enable false\nfs.viewfs.mounttable.c.link./données hdfs://c/d\n' +
      'hadoop.security.credential.provider.path jceks://x\nfs.azure.account.key c2VjcmV0',
    KEY,
  ],
  [
    `fs.azure.account.oauth.provider.type=MsiTokenProvider\n${OAUTH}.msi.tenant=\n${OAUTH}.client.id=\n${OAUTH}.msi.endpoint`,
    { 'fs.azure.account.oauth.provider.type': 'MsiTokenProvider' },
  ],
])('understands %j', async (content, expected) => {
  expect(meaning(await read(content))).toEqual(meaning(expected));
});

it("gives the emulator's address and key for its short connection string", async () => {
  const source = 'wasbs://data@devstoreaccount1.blob.core.windows.net';
  expect(defineAccess({ source, options: await read('UseDevelopmentStorage=true', source) }).access).toMatchObject({
    blobEndpoint: 'http://127.0.0.1:10000/devstoreaccount1',
    signIn: 'account-key',
  });
});

it('says which settings only the command can heed, and takes a secret that the file leaves out', async () => {
  const path = join(scratchFolder(), 'config.yaml');
  writeFileSync(path, 'read-only: true\nazstorage:\n  account-name: acct\n  mode: key\n  container: logs');
  const { options, notices } = await readConfFile(path, SOURCE, KEY);
  expect(meaning(options)).toEqual(meaning(KEY));
  expect(notices).toEqual([expect.stringContaining('container (the source names it), read-only (give --read-only)')]);
});

it('takes a legacy code page in a comment, and guesses none for a password', async () => {
  const latin1 = (text: string) => read(Buffer.from(text, 'latin1'));
  expect(await latin1('# für München\na.b=c')).toEqual({ 'a.b': 'c' });
  const options = await latin1('fs.azure.account.oauth2.client.id=a\nfs.azure.account.oauth2.client.secret=é');
  expect(() => defineAccess({ source: 'abfss://data@acct.dfs.core.windows.net', options })).toThrow(
    'save the file as UTF-8',
  );
});

it('takes comments and a last comma in JSON', async () => {
  expect(await read('// ours\n{ "a.b": "http://x", /* why */ "a.c": 7, }')).toEqual({ 'a.b': 'http://x', 'a.c': '7' });
});

it('keeps a value that looks like a number as it is written', async () => {
  const xml = '<configuration><property><name>a.b</name><value>007e1</value></property></configuration>';
  expect(await read(xml)).toEqual({ 'a.b': '007e1' });
  expect(await read('{"a.b": 12345678901234567890123}')).toEqual({ 'a.b': '12345678901234567890123' });
});

it.each<[string, string | Buffer, string]>([
  ['JSON that is cut short', '{\n"a.b": "hunter2"', 'line 2: this is not JSON'],
  ['nested JSON', '{"a.b": "x",\n"c": {"d": "hunter2"}}', "line 2: an option's value must be text"],
  ['a JSON list', '["hunter2"]', 'one object'],
  ['JSON without end', '['.repeat(500_000), 'nested too deeply'],
  ['a value on a line of its own', 'a.b=\n\nhunter2.x\n', 'line 3: expected KEY=VALUE'],
  ['a dict that lacks a comma', "c = {\n'a.b': 'hunter2'\n'a.c': 'd'}", 'line 2: a comma is missing'],
  ['a dict that is cut short', "c = {'a.b': 'hunter2',\n", 'line 1: a bracket is not closed'],
  ['a value from code', 'spark.conf.set("fs.azure.account.key", open("hunter2").read())', 'never run'],
  ['a value from a branch', 'k = "hunter2"\nif a:\n  k = "b"\nc = {"fs.azure.account.key": k}', 'never run'],
  ['a value from a command', 'AZURE_STORAGE_KEY=$(echo hunter2)', 'AZURE_STORAGE_KEY comes from code'],
  ['a credential object', 'o = dict(account_name="acct", credential=Login("hunter2"))', 'never run'],
  ['two dicts', 'a = {"fs.azure.account.key": "hunter2"}\nb = {"fs.azure.account.key": "x"}', 'two different'],
  ['a text that doubles', `a = "hunter2"\n${'a = a + a\n'.repeat(99)}c = {"fs.azure.sas": a}`, 'never run'],
  ['brackets without end', `c = ${'('.repeat(500_000)}`, 'nested too deeply'],
  ['YAML without end', `a: ${'['.repeat(2000)}`, 'this is not YAML'],
  ["another account's key", 'AccountName=other;AccountKey=hunter2', "the account other, but the source's is acct"],
  ["another account's SAS", 'https://other.blob.core.windows.net/data?sig=hunter2', 'the account other'],
  ['another cloud', 'AccountName=acct;AccountKey=hunter2;EndpointSuffix=core.chinacloudapi.cn', 'chinacloudapi'],
  ['two remotes', '[a]\naccount=acct\nkey=hunter2\n[b]\naccount=acct\nuse_msi=true', 'sign in to acct (a, b)'],
  ['a remote of another kind', '[s3]\ntype = s3\nsecret_access_key = hunter2', 'does not understand'],
  ['an obscured password', '[a]\ntype=azureblob\ntenant=t\nclient_id=c\nusername=u\npassword=hunter2', 'obscures'],
  ['an encrypted rclone file', '# Encrypted\n\nRCLONE_ENCRYPT_V0:\nhunter2', 'rclone config show'],
  ['half a principal', 'AZURE_CLIENT_ID=c\nAZURE_CLIENT_SECRET=hunter2', 'add the tenant'],
  ['a certificate', '{"appId":"a","fileWithCertAndPrivateKey":"hunter2","password":null,"tenant":"t"}', 'certificate'],
  ['a bearer token', '{"account_name": "acct", "bearer_token": "hunter2"}', 'bearer_token looks like a credential'],
  ['a misspelt name', 'AZURE_STORAGE_ACCOUNT=acct\nAZURE_STORAGE_ACOUNT_KEY=hunter2', 'ACOUNT_KEY looks like'],
  ['an identity by object id', 'azstorage:\n  mode: msi\n  objid: hunter2', 'by its client id'],
  ['an encryption key', 'azstorage:\n  account-key: AAAA\n  cpk-encryption-key: hunter2', 'without that key'],
  ['Gen1', 'dfs.adls.oauth2.credential=hunter2', 'dfs.adls.oauth2.credential is for Data Lake Storage Gen1'],
  ['a keystore', 'hadoop.security.credential.provider.path jceks://hunter2', 'Java keystore'],
  ['a bare secret', 'hunter2', 'no options'],
  ['a quote that is not closed', 'AZURE_STORAGE_KEY="hunter2\nA=b', 'quote of AZURE_STORAGE_KEY is not closed'],
  ['UTF-16 with no mark', Buffer.from('a.b=hunter2', 'utf16le'), 'save it as UTF-8'],
  ['a secret as a name', 'hunter2secret0key=\nhunter2secret1key==', 'looks like a credential'],
  ['a bare & in XML', '\n<configuration>\n<value>a&hunter2</value></configuration>', 'line 3: this is not well-formed'],
  ['other XML', '<project>hunter2</project>', 'expected <configuration>'],
  ['an XML entity', '<!DOCTYPE c [<!ENTITY e "hunter2">]><configuration/>', 'entities and includes'],
  ['only comments', '# hunter2\n', 'no options'],
  ['a binary file', Buffer.from('PK\x03\x04\x00\xffhunter2', 'latin1'), 'save it as UTF-8'],
  ['over 1 MiB', `a.b=${'x'.repeat(2 ** 20 - 3)}`, 'limit of 1 MiB'],
])('refuses %s without repeating it', async (_, content, words) => {
  const { message } = await read(content).then(
    () => new Error('accepted'),
    (error: Error) => error,
  );
  expect(message).toContain(words);
  expect(message).not.toContain('hunter2');
});

it('refuses a missing file, a folder and a file with no end', async () => {
  await expect(readConfFile(join(scratchFolder(), 'none'), SOURCE)).rejects.toThrow('no such file');
  await expect(readConfFile(scratchFolder(), SOURCE)).rejects.toThrow('it is a folder');
  await expect(readConfFile('/dev/zero', SOURCE)).rejects.toThrow('limit of 1 MiB');
});
