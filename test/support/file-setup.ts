import { afterAll, afterEach } from 'vitest';
import { endFileScope } from './scope.js';

let anyTestFailed = false;

afterEach(({ task }) => {
  anyTestFailed ||= task.result?.state === 'fail';
});
afterAll(() => endFileScope(anyTestFailed));
