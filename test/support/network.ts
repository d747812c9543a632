import { Relay, type Conditions } from './relay/relay.js';
import { sharedSandbox, type TestSandbox } from './sandbox.js';
import { atScopeEnd } from './scope.js';

/** Starts a relay for the current scope. Give its `cells` to `startAfsd` or `startWitness`. */
export async function startRelay({
  sandbox = sharedSandbox(),
  seed = 1,
  ...conditions
}: Conditions & { sandbox?: TestSandbox; seed?: number } = {}): Promise<Relay> {
  const relay = await Relay.start(sandbox.layout, seed);
  atScopeEnd(() => relay.close());
  await relay.set(conditions);
  return relay;
}
