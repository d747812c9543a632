/** A place in the order of events. Comparing two says whether a callback break overtook a call. */
export type Moment = number;

let latest: Moment = 0;

export function nextMoment(): Moment {
  return ++latest;
}
