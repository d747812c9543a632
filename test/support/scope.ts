/** What the harness starts belongs to a scope: the current test or, outside a test, the file. */
import { onTestFinished } from 'vitest';
import { Workspace } from '../../src/sandbox/workspace.js';

type CleanUp = (testFailed: boolean) => unknown;

const fileCleanUps: CleanUp[] = [];

/** The latest runs first. */
export function atScopeEnd(cleanUp: CleanUp): void {
  try {
    onTestFinished(async ({ task }) => void (await cleanUp(task.result?.state === 'fail')));
  } catch {
    fileCleanUps.unshift(cleanUp);
  }
}

export async function endFileScope(anyTestFailed: boolean): Promise<void> {
  for (const cleanUp of fileCleanUps.splice(0)) await cleanUp(anyTestFailed);
}

/** A temporary folder and process runner that goes with the current scope. */
export function scopedWorkspace(): Workspace {
  const workspace = new Workspace();
  atScopeEnd(() => workspace.close());
  return workspace;
}

/** One that lasts until the file ends, wherever it is first needed. */
export function fileWorkspace(): Workspace {
  const workspace = new Workspace();
  fileCleanUps.push(() => workspace.close());
  return workspace;
}
