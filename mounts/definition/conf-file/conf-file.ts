/** Options files. The format is told from the content, and no message repeats a line: it may hold a credential. */
import { printable } from '../../../base/printable.js';
import { hasHadoopCredential, refuseForeignCredential } from '../credentials/foreign.js';
import { MountError } from '../mount-error.js';
import type { OptionValues } from '../options/options.js';
import { parseSource } from '../source.js';
import { readTextFile } from '../text-file.js';
import { chooseOptions } from './choose.js';
import { readJson } from './json.js';
import { readDotenv, readIni, readProperties, readWords } from './lines.js';
import { readNotebook } from './notebook.js';
import { isConnectionString } from './profile.js';
import type { Refuse, Section, Setting } from './section.js';
import { readXml } from './xml.js';
import { readYaml } from './yaml.js';

const MAX_BYTES = 2 ** 20;

const CONNECTION_FIELD =
  /^(DefaultEndpointsProtocol|Account(Name|Key)|[a-z]+Endpoint|EndpointSuffix|SharedAccessSignature|UseDevelopmentStorage) *=/i;
const HEADING = /^\[[^"'[\]{}]+\]$/;
/** Every blobfuse .cfg has one of these. */
const BLOBFUSE_LINE = /^[ \t]*(account(Name|Key)|sasToken|authType|blobEndpoint)[ \t]+[^=\s]/im;
/** A line that calls something, or that assigns a dict or a call's result. */
const CODE = /^[ \t]*(?:(?:va[lr] +)?\w+ *(?::[^=\n]{1,60})?= *(?:\{(?!\{)|\(|[\w.]+[([])|[a-z][\w.]*\()/im;

/** The Hadoop options that a file gives for a source, whichever tool the file was written for. `given` is laid over them. */
export async function readConfFile(
  path: string,
  sourceUri: string,
  given: OptionValues = {},
): Promise<{ options: Record<string, string>; notices: string[] }> {
  // Another code page does no harm in a comment, and U+FFFD is refused in a value that the mount needs.
  const saved = await readTextFile(path, MAX_BYTES, { fatal: false });
  // Text copied from a web page has no-break spaces.
  const text = saved.replaceAll('\u00A0', ' ');
  const refuse: Refuse = (problem, line) =>
    new MountError(`${printable(path)}${line ? `, line ${line}` : ''}: ${problem}.`);
  const sections = readSections(text, refuse).map(({ name, settings }) => ({ name, settings: settings.map(trimmed) }));
  const { source, sas } = parseSource(sourceUri, true);
  const { options: inFile, ignored } = chooseOptions(sections, source, refuse);
  const options = { ...inFile, ...given };
  if (sas === undefined && !hasHadoopCredential(options)) refuseForeignCredential(inFile);
  const notice = `These settings of ${printable(path)} have no effect here: ${printable(ignored.join(', '), 400)}.`;
  return { options, notices: ignored.length > 0 ? [notice] : [] };
}

function trimmed({ name, value }: Setting): Setting {
  return { name: name.trim(), value: value.trim() };
}

function readSections(saved: string, refuse: Refuse): Section[] {
  // The Azure CLI prints warnings before its JSON, and text copied from a page may bring its fence along.
  const text = saved.replace(/^(WARNING: .*|```\w* *)$/gm, '');
  const lines = text.split('\n').map((line) => line.trim());
  const meant = lines.filter((line) => !/^($|[#;!]|\/\/)/.test(line));
  const [first = ''] = meant;
  const one = (...settings: Setting[]): Section[] => [{ name: '', settings }];

  if (first.startsWith('<')) return [{ name: '', settings: readXml(text, refuse) }];
  if (first.startsWith('RCLONE_ENCRYPT_')) throw refuse('it is encrypted; give it what "rclone config show" prints');
  if (HEADING.test(first)) return readIni(meant);
  if (/^([{[]|\/\*)/.test(first)) return readJsonOrDict(text, refuse);

  const alone = meant.join('\n').replace(/^(["'])(.*)\1$/s, '$2');
  const isWhole = CONNECTION_FIELD.test(alone) && isConnectionString(alone.replaceAll('\n', ';'));
  if (isWhole) return one({ name: 'connection_string', value: alone });
  if (
    /^(https?:\/\/[^\s?]*\?|\??[a-z]{2,5}=)\S*$/i.test(alone) &&
    /(^|[?&])sig=/.test(alone) &&
    !/^sas=/i.test(alone)
  ) {
    return one({ name: 'sas', value: alone });
  }
  if (/^[A-Za-z\d+/]{86}==$/.test(alone)) return one({ name: 'key', value: alone });

  try {
    return [{ name: '', settings: readProperties(text, refuse) }];
  } catch (error) {
    if (CODE.test(text) && !/^[ \t]*(export +)?AZURE_\w+=/m.test(text)) return readNotebook(text, refuse);
    if (/^(---|["']?[\w-]+["']? *:(\s|$))/.test(first)) return readYaml(text, refuse);
    if (/^[\w-]+\./.test(first)) throw error;
    if (meant.some((line) => HEADING.test(line))) return readIni(meant);
    return one(...(BLOBFUSE_LINE.test(text) ? readWords(text) : readDotenv(meant, refuse)));
  }
}

function readJsonOrDict(text: string, refuse: Refuse): Section[] {
  try {
    return readJson(text, refuse);
  } catch (error) {
    if (!/['“#+]|\w\(|\b(True|False|None)\b|\bf"/.test(text.replace(/(?<!f)"[^"\n]*"/g, ''))) throw error;
    return readNotebook(text, refuse);
  }
}
