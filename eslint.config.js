import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const LAYERS = ['base', 'secrets', 'mounts', 'fuse', 'daemon', 'cli'];

/** The parts of a layer, in order. A name that ends in a slash is a folder. */
const PARTS = {
  mounts: ['stores/', 'definition/', 'connect/', 'selftest/'],
  fuse: [
    'errors',
    'cache/',
    'staging/',
    'outbox/',
    'file/',
    'tree/',
    'locks/',
    'prefetch/',
    'calls/',
    'vfs',
    'resolve',
    'remove-tree',
    'files',
    'hand-over/',
    'drivers/',
  ],
};

const TOP = ':matches(Program, Program > ExportNamedDeclaration) > VariableDeclaration';
const EMPTY_COLLECTION =
  'NewExpression:matches([callee.name=/^(Weak|LRU)/], [callee.name=/^(Map|Set)$/][arguments.length=0])';
const MODULE_STATE = [`${TOP}[kind='let']`, `${TOP} > VariableDeclarator > ${EMPTY_COLLECTION}`].map((selector) => ({
  selector,
  message: 'State belongs to an object that owns it, not to a module.',
}));

/** Each layer and each part imports only from those before it. Azure stays in two layers, and FUSE in the drivers. */
function imports(layer, part) {
  const later = [...LAYERS.slice(LAYERS.indexOf(layer) + 1), 'examples', 'test'];
  const patterns = [
    { regex: `^(\\.\\./)+(${later.join('|')})/`, message: `${layer}/ imports only from earlier layers.` },
  ];
  const laterParts = part ? PARTS[layer].slice(PARTS[layer].indexOf(part) + 1) : [];
  if (laterParts.length > 0) {
    const names = laterParts.map((name) => (name.endsWith('/') ? name : `${name}\\.js$`));
    const up = part.endsWith('/') ? '(\\.\\./)+' : '\\./';
    patterns.push({
      regex: `^${up}(${names.join('|')})`,
      message: `${layer}/${part} imports only from earlier parts.`,
    });
  }
  if (layer !== 'secrets' && layer !== 'mounts') {
    patterns.push({ regex: '^@azure/', message: 'Only secrets/ and mounts/ import Azure SDKs.' });
  }
  if (part !== 'drivers/') patterns.push({ regex: '^fuse-native$', message: 'Only the drivers know FUSE.' });
  const dynamic = patterns.map(({ regex, message }) => ({
    selector: `ImportExpression[source.value=/${regex.replaceAll('/', '\\u002F')}/]`,
    message,
  }));
  return {
    'no-restricted-imports': ['error', { patterns }],
    'no-restricted-syntax': ['error', ...dynamic, ...MODULE_STATE],
  };
}

export default tseslint.config(
  { ignores: ['dist/', '.venv/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: LAYERS.map((layer) => `${layer}/**/*.ts`),
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-non-null-assertion': 'error',
    },
  },
  ...LAYERS.map((layer) => ({ files: [`${layer}/**/*.{ts,cts}`], rules: imports(layer) })),
  ...Object.entries(PARTS).flatMap(([layer, parts]) =>
    parts.map((part) => ({
      files: [part.endsWith('/') ? `${layer}/${part}**/*.ts` : `${layer}/${part}.ts`],
      rules: imports(layer, part),
    })),
  ),
);
