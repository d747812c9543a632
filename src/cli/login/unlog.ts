import { controlClient } from '../../control/client.js';
import { ControlError } from '../../control/wire.js';
import { defineCommand } from '../syntax/definition.js';

export const unlog = defineCommand({
  name: 'unlog',
  summary: 'discard your AFS tokens',
  parameters: { cell: { type: 'list', help: 'discard only the tokens for these cells' } },
  async run({ cell: names }) {
    const call = controlClient();
    if (!names) return call('dropTokens', {});

    const cells: string[] = [];
    for (const name of names.map((each) => each.toLowerCase())) {
      try {
        cells.push((await call('describeCell', { name })).name);
      } catch (error) {
        if (!(error instanceof ControlError && error.code === 'ESRCH')) throw error;
        console.error(`Unrecognized cell name ${name}`);
        return 1;
      }
    }
    const held = (await call('listTokens')).map(({ cell }) => cell);
    for (const cell of cells)
      if (!held.includes(cell)) console.error(`unlog: Warning - no tokens held for cell ${cell}`);
    return call('dropTokens', { cells });
  },
});
