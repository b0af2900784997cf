/** The syntaxes with one setting to a line. */
import properties from 'dot-properties';
import dotenv from 'dotenv';
import ini from 'ini';
import { shownName } from './profile-options.js';
import { COMPUTED, lineAt, type Refuse, type Section, type Setting } from './section.js';

/** Alone on a line, anything else is more likely a value that has slipped off the line before. */
const KEY_WITHOUT_VALUE = /^(spark|hadoop|fs|dfs|yarn|mapreduce|mapred|hive|io|ipc|net|ha)\.[a-z]/i;
const MOST_VALUE_CHARACTERS = 128 * 1024;

/** Spark reads spark-defaults.conf as Java properties too. */
export function readProperties(saved: string, refuse: Refuse): Setting[] {
  // An editor may leave spaces after a continuing backslash.
  const text = saved
    .split('\n')
    .map((line) => line.trimEnd())
    .join('\n');
  return properties.parseLines(text, true).flatMap((line): Setting[] => {
    if (!(line instanceof properties.Pair)) return [];
    const { key: name, value } = line;
    const isKey = /^[^"'.]*\.[^"']*$/.test(name) && !/^[\w.]+\(/.test(name);
    if (isKey && (line.separator(text) || KEY_WITHOUT_VALUE.test(name))) return [{ name, value }];
    throw refuse('expected KEY=VALUE or KEY VALUE, with a Hadoop key', lineAt(text, line.range[0]));
  });
}

/** blobfuse's `NAME VALUE`, which is one of the forms of Java properties. */
export function readWords(text: string): Setting[] {
  return settingsOf(properties.parse(text));
}

/** As rclone writes it. */
export function readIni(lines: readonly string[]): Section[] {
  // The parser would nest a section whose name has a dot. The lines above the first heading get one with no name.
  const escaped = lines.map((line) => (line.startsWith('[') ? line.replaceAll('.', '\\.') : withValueQuoted(line)));
  const sections = Object.entries<object>(ini.parse(['[]', ...escaped].join('\n')));
  return sections.map(([name, section]) => ({ name, settings: settingsOf(section) }));
}

/** A `.env` file, or a script that sets variables in sh, cmd or PowerShell. */
export function readDotenv(lines: readonly string[], refuse: Refuse): Setting[] {
  const plain = lines.map((line) =>
    line
      .replace(/^(set\s+|\$env:)/i, '')
      .replace(/[“”]/g, '"')
      .replace(/(["']);(\s+#.*)?$/, '$1'),
  );
  const variables = new Map<string, string>();
  for (const [name, typed] of Object.entries(dotenv.parse(plain.map(withValueQuoted).join('\n')))) {
    if (/^["']/.test(typed)) throw refuse(`a quote of ${shownName(name)} is not closed, or text follows it`);
    variables.set(name, asShellReads(typed, variables));
  }
  return settingsOf(Object.fromEntries(variables));
}

/** Both parsers would cut a bare value at a `#`, and one at a `;`. To a shell and to rclone these are part of it. */
function withValueQuoted(line: string): string {
  return line.replace(/^([^=]+=\s*)(?![\s"'#])(.*?)(\s#.*)?$/, (whole, start: string, value: string) =>
    /[#;`]/.test(value) ? `${start}'${value.trimEnd()}'` : whole,
  );
}

function settingsOf(values: object): Setting[] {
  return Object.entries(values).map(([name, value]) => ({ name, value: String(value) }));
}

/** Fills in the file's own variables. A `${NAME}` that stays is reported as a placeholder, if it is needed. */
function asShellReads(typed: string, variables: ReadonlyMap<string, string>): string {
  if (/\$\(|^`.*`$/.test(typed)) return COMPUTED;
  let length = typed.length;
  return typed.replace(/\\(["$\\])|\$\{(\w+)\}|\$(\w+)/g, (whole, escaped?: string, braced?: string, bare?: string) => {
    const known = escaped ?? variables.get(braced ?? bare ?? '');
    if (known === undefined) return whole === typed ? `\${${braced ?? bare}}` : whole;
    return (length += known.length) > MOST_VALUE_CHARACTERS ? COMPUTED : known;
  });
}
