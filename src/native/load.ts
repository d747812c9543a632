import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const require = createRequire(import.meta.url);
const DEFAULT_FOLDER = fileURLToPath(new URL('../../build/native', import.meta.url));

export const REBUILD_ADVICE = '"npm rebuild --global afsd" builds it, or in a checkout "npm run setup"';

/** Where a file that is built from `native-bindings` is. */
export const builtPath = (file: string): string => resolve(process.env.AFSD_BINDING_DIR ?? DEFAULT_FOLDER, file);

/**
 * Loads the binding built from `native-bindings/<name>`, or throws an error that says why not.
 * `AFSD_NO_BINDING=1` refuses every binding; `AFSD_BINDING_DIR` names another build, such as a sanitized one.
 */
export function loadBinding<T>(name: string): T {
  if (process.env.AFSD_NO_BINDING === '1') {
    throw new Error(`the native ${name} binding is switched off by AFSD_NO_BINDING`);
  }
  try {
    return require(builtPath(`${name}.node`)) as T;
  } catch (cause) {
    const [reason] = (cause as Error).message.split('\n');
    throw new Error(`cannot load the native ${name} binding (${reason}); ${REBUILD_ADVICE}`, { cause });
  }
}

/** As `loadBinding`, for callers that can do without. */
export function tryBinding<T>(name: string): T | undefined {
  try {
    return loadBinding<T>(name);
  } catch {
    return undefined;
  }
}
