import { InvalidArgumentError } from 'commander';

/** Parses a flag's value. A count of NaN would make a test pass with nothing run. */
export const numberFlag =
  (least: number, most = 1e6, { whole = true } = {}) =>
  (text: string) => {
    const value = Number(text);
    if (value >= least && value <= most && (!whole || Number.isInteger(value))) return value;
    throw new InvalidArgumentError(`Give a ${whole ? 'whole ' : ''}number from ${least} to ${most}.`);
  };
