/** UTF-8, unless a byte-order mark says UTF-16. Nothing is guessed, since that would alter a password without a word. */
export function decodeText(bytes: Buffer, { fatal = true } = {}): string | undefined {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)];
  try {
    const text = new TextDecoder(encoding, { fatal }).decode(bytes);
    return text.includes('\0') ? undefined : text;
  } catch {
    return undefined;
  }
}
