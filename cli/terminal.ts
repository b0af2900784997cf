/** All output that holds users' text goes through here, so that a name can never steer the terminal. */

/** Control characters, line separators, and the marks that reverse the direction of text. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

function escaped(character: string): string {
  return character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** One line of text, with whatever a terminal would act on spelled out. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escaped);
}

export function print(line: string): void {
  process.stdout.write(`${printable(line)}\n`);
}

/** In one write. */
export function printLines(lines: readonly string[]): void {
  if (lines.length > 0) process.stdout.write(`${lines.map(printable).join('\n')}\n`);
}

/** Elsewhere than on a terminal, an empty line. */
export function clearScreen(): void {
  process.stdout.write(process.stdout.isTTY ? '\x1b[H\x1b[2J' : '\n');
}

/** For what is not the command's result: errors, notices and prompts. */
export function warn(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

/** The escapes are JSON's own, so a parser gets the original text back. */
export function printJson(value: unknown, indent = 2): void {
  JSON.stringify(value, undefined, indent).split('\n').forEach(print);
}

/** Aligns the columns to the left, or to the right for those whose index is in `right`. */
export function printTable(rows: readonly (readonly string[])[], right: readonly number[] = []): void {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  const pad = (cell: string, column: number): string =>
    right.includes(column) ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[column] ?? 0);
  for (const row of cells) print(row.map(pad).join('  ').trimEnd());
}
