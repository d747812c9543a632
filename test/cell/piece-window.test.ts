import { expect, test } from 'vitest';
import { PieceWindow } from '../../src/cell/servers/piece-window.js';

const MOST = 40;

/** A window that one file uses, and a round trip of all that it allows, which gives its next size. */
function start() {
  const [window, link] = [new PieceWindow(), { minRttMs: 20, retransmissions: 7 }];
  let now = 0;
  window.join(link, now);
  function round(ms = 25) {
    for (let left = window.shareOf(MOST); left > 0; left--) window.answered(link, now + 1, now + ms);
    now += ms;
    return window.shareOf(MOST);
  }
  return { window, link, round };
}

test('it doubles up to the limit, is shared by files, and starts again after a pause', () => {
  const { window, link, round } = start();
  expect([round(), round(), round(), round(), round()]).toEqual([4, 8, 16, 32, MOST]);
  window.join(link, 200);
  expect(window.shareOf(MOST)).toBe(MOST / 2);
  window.leave();
  window.leave();
  window.join(link, 60_000);
  expect(window.shareOf(MOST)).toBe(2);
});

test('late answers narrow it once in a round trip, and so does a loss, after which it grows slowly', () => {
  const { link, round } = start();
  expect([round(), round(), round(), round(), round(200), round()]).toEqual([4, 8, 16, 32, 24, 27]);
  link.retransmissions++;
  expect(round()).toBe(23);
});
