import { isAbsolute } from 'node:path';
import { MAX_BLOCKS } from './sizing.js';
import { quote, type TextFile } from './text-file.js';

export interface CacheInfo {
  mountDir: string;
  cacheDir: string;
  /** KiB. */
  blocks: number;
}

export const CACHEINFO_FORM = "'mount directory:cache directory:size in KiB', such as /afs:/var/cache/afsd:1000000";

export function parseCacheInfo(file: TextFile): CacheInfo {
  const [line, extra] = file.lines;
  if (!line) throw new Error(`${file.path} is empty. It needs one line: ${CACHEINFO_FORM}`);
  const [mountDir, cacheDir, ...rest] = line.text.split(':').map((field) => field.trim());
  // A comment may follow the size. In a directory's name, # is an ordinary character.
  const size = rest.join(':').split('#', 1)[0]?.trim();
  if (!mountDir || !cacheDir || !size) throw file.error(line, `${quote(line.text)} should be ${CACHEINFO_FORM}`);

  for (const path of [mountDir, cacheDir]) {
    if (!isAbsolute(path) || path.includes('\0')) throw file.error(line, `${quote(path)} is not an absolute path`);
  }
  const blocks = Number(size);
  if (!/^\d+$/.test(size) || blocks < 1 || blocks > MAX_BLOCKS) {
    throw file.error(line, `the size ${quote(size)} should be a number of KiB from 1 to ${MAX_BLOCKS}, in digits only`);
  }
  if (extra) file.warn(extra, `ignored: only line ${line.number} counts`);
  return { mountDir, cacheDir, blocks };
}
