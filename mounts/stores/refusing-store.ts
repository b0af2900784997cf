import { StoreError } from './store-error.js';
import type { Store } from './store.js';

/** Holds the place of a mount that cannot be set up. Were its folder missing, programs would take its files for deleted. */
export function refusingStore(reason: string): Store {
  const refuse = (): never => {
    throw new StoreError('EIO', reason);
  };
  const reject = (): Promise<never> => Promise.resolve().then(refuse);
  return {
    id: 'refusing:',
    checkPath: refuse,
    upload: refuse,
    renamesAtomically: reject,
    stat: reject,
    list: reject,
    read: reject,
    setFileAttributes: reject,
    setFolderAttributes: reject,
    makeFolder: reject,
    removeFile: reject,
    removeFolder: reject,
    checkWritable: reject,
    checkReplaceable: reject,
    copyFile: reject,
    moveFile: reject,
    moveFolder: reject,
  };
}
