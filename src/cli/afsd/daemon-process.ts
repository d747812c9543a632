/** The program that runs in the background. It is sent its settings by `background.ts`. */
import { once } from 'node:events';
import type { Settings } from '../../config/settings.js';
import type { StartReport } from './background.js';
import { serve } from './serve.js';

/** Resolves whether or not the starter is still there to hear it. */
function report(message: StartReport): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, undefined, undefined, resolve));
}

const [settings] = (await once(process, 'message')) as [Settings];
process.title = `afsd ${settings.mountDir}`;
try {
  await serve(settings, () => void report({}));
  process.exit(0);
} catch (error) {
  const { message } = error as Error;
  console.error(`afsd: ${message}`);
  await report({ error: message });
  process.exit(1);
}
