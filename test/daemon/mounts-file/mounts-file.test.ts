import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DaemonError } from '../../../daemon/daemon-error.js';
import { parseMountsFile } from '../../../daemon/mounts-file/parse.js';
import { mountFlags } from '../../../mounts/definition/mount-flags.js';

const SOURCE = 'wasbs://data@lakeaccount.blob.core.windows.net/';
const YAML = `scopes:
  - name: 0123
mounts:
  - mountPoint: /mnt/a
    source: ${SOURCE}
    readOnly: true
    metadataTtl: 60
    options:
      fs.azure.account.key: "{{secrets/0123/key}}"
`;
const options = { 'fs.azure.account.key': '{{secrets/0123/key}}' };
const JSON_FILE = {
  scopes: [{ name: '0123', keyVault: null }],
  mounts: [{ mountPoint: '/mnt/a', source: SOURCE, readOnly: true, metadataTtl: 60, options }],
};

function read(text: string) {
  const { scopes, mounts = [] } = parseMountsFile('m.yaml', text);
  return [...scopes, ...mounts].map(({ value }) => value);
}

test.each([
  ['YAML', YAML],
  ['JSON', JSON.stringify(JSON_FILE)],
  ['JSON indented with tabs', JSON.stringify(JSON_FILE, undefined, '\t')],
  ['JSON with a comment line', `// mounts\n${JSON.stringify(JSON_FILE)}`],
  ['a document marker and comments', `# mounts\n---\n${YAML.replace('true', 'true # why')}`],
  ['other spellings', YAML.replace('mountPoint', 'mount_point').replace('readOnly: true', 'Read-Only: Yes')],
  ['no-break spaces', YAML.replaceAll(' ', '\u00A0')],
  ['a merge key', YAML.replace('readOnly: true', '<<: { readOnly: true }')],
])('%s reads the same', (_, text) => {
  expect(read(text)).toEqual([
    { name: '0123' },
    { mountPoint: '/mnt/a', source: SOURCE, ...mountFlags({ readOnly: true, metadataTtlSeconds: 60 }), options },
  ]);
});

test.each([
  ['', /line 1: The file must have a list/],
  [YAML.replace('readOnly', 'readOnlyy'), /line 6: "readOnlyy" is not one of mountPoint, /],
  [YAML.replace('true', 'maybe'), /line 6: "readOnly" must be true or false/],
  [YAML.replace('60', '1m'), /line 7: "metadataTtl" must be a number of seconds/],
  [YAML.replace(/ +source.*\n/, ''), /line 4: "source" is missing/],
  [YAML.replaceAll('"', ''), /line 9: .*reference in quotes/],
  [YAML.replace('metadataTtl: 60', 'read_only: no'), /line 7: "read_only" is given twice/],
  [YAML.replace('metadataTtl: 60', 'readOnly: no'), /line 7: .*duplicate key/],
  [YAML.replace('    readOnly', '\treadOnly'), /line \d: This is not valid YAML/],
  [`${YAML}---\n${YAML}`, /line 10: .*multiple docs/],
  [YAML.replace('0123', 'a/b'), /line 2: "a\/b" cannot name a scope/],
  [YAML.replace('0123', 'null'), /line 2: "name" has no value/],
  [YAML.replace('wasbs', 'ftp'), /line 4: /],
])('a mistake is refused with its line: %#', (text, words) => {
  expect(() => read(text)).toThrow(words);
});

test('a thousand mounts are read, and a file of nothing but keys is refused before it is parsed', () => {
  const [head, mount] = YAML.split('mounts:\n');
  expect(read(`${head}mounts:\n${mount!.repeat(1000)}`)).toHaveLength(1001);
  expect(() => read(Array.from({ length: 90_000 }, (_, key) => `k${key}: v`).join('\n'))).toThrow(/the limit/);
});

test('a damaged file is read or refused with a line, and its credential is never repeated', () => {
  const text = YAML.replace('{{secrets/0123/key}}', 'aHVudGVyMg==');
  const edit = fc.tuple(
    fc.nat(text.length),
    fc.nat(5),
    fc.string({ unit: fc.constantFrom(...'\n\t :-"\'{}[]&*!|>?#,'), maxLength: 3 }),
  );
  const property = fc.property(edit, ([at, cut, added]) => {
    try {
      read(text.slice(0, at) + added + text.slice(at + cut));
    } catch (error) {
      expect(error).toBeInstanceOf(DaemonError);
      expect(String(error)).toMatch(/m\.yaml, line \d+: /);
      expect(String(error)).not.toContain('aHVudGVyMg');
    }
  });
  fc.assert(property, { seed: 7, numRuns: 500 });
});

test('one alias serves hundreds of mounts, and aliases that multiply or never end are refused', () => {
  const mount = (index: number) => `  - <<: *first\n    mountPoint: /mnt/m${index}\n`;
  const text =
    YAML.replace('- mountPoint', '- &first\n    mountPoint') +
    Array.from({ length: 300 }, (_, index) => mount(index)).join('');
  expect(read(text).at(-1)).toMatchObject({ mountPoint: '/mnt/m299', source: SOURCE, options });
  const levels = Array.from({ length: 30 }, (_, level) => `k${level + 1}: &a${level + 1} [*a${level}, *a${level}]`);
  expect(() => read(['k0: &a0 x', ...levels].join('\n'))).toThrow(/the limit/);
  expect(() => read('mounts: &a [*a]')).toThrow(/the limit/);
});
