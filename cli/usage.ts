/** Commander's complaints as sentences, with the place where a misplaced word belongs. */
import type { Command } from 'commander';

/** Commander repeats a misspelt `--option=value` whole, and the value may be a credential. */
export function usageSentence(program: Command, text: string): string {
  const cause = text
    .replace(/^error: (.)/, (_, first: string) => first.toUpperCase())
    .replace(/^(Unknown option '[^=']*)=.*'/s, "$1'")
    .replace(/\n\(Did/, ' (did')
    .replace(/\.?\s*$/, '');
  const [unknown, kind, word = ''] = /^Unknown (command|option) '([^']*)'/.exec(cause) ?? [];
  const place = kind === 'command' ? placeOfCommand(program, word) : placeOfFlag(program, word);
  return place ? `${unknown}; ${place}` : `${cause}; --help shows the usage.`;
}

function placeOfCommand(program: Command, word: string): string | undefined {
  const places = [program, ...program.commands]
    .filter(({ commands }) => commands.some((command) => command.name() === word))
    .map((group) => `"dbfs ${group === program ? '' : `${group.name()} `}${word}"`);
  return places.length > 0 ? `did you mean ${places.join(' or ')}?` : undefined;
}

function placeOfFlag(program: Command, word: string): string | undefined {
  const find = (parent: Command | undefined, name: string): Command | undefined =>
    parent?.commands.find((command) => command.name() === name);
  const has = (command: Command | undefined): boolean => command?.options.some(({ long }) => long === word) ?? false;
  if (has(find(find(program, 'daemon'), 'start'))) {
    return 'it is a flag of the daemon, so give it to "dbfs daemon start", "dbfs daemon restart" or "dbfs service install".';
  }
  // Other commands have a --dry-run of their own.
  if (word === '--dry-run' || !has(find(program, 'mount'))) return undefined;
  return 'it is a flag of one mount, so give it to "dbfs mount" or "dbfs update-mount".';
}
