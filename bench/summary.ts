export interface Summary {
  median: number;
  least: number;
  most: number;
}

export function summarize(samples: number[]): Summary {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  const median = (sorted[Math.floor(middle)]! + sorted[Math.ceil(middle)]!) / 2;
  return { median, least: sorted[0]!, most: sorted.at(-1)! };
}

/** A geometric mean, and its 95% confidence interval. */
export interface Estimate {
  mean: number;
  low: number;
  high: number;
}

const FEWEST_RATIOS = 6;

export function estimateRatio(ratios: number[]): Estimate | undefined {
  const { length } = ratios;
  if (length < FEWEST_RATIOS) return undefined;
  const logs = ratios.map(Math.log);
  const mean = logs.reduce((sum, log) => sum + log) / length;
  const variance = logs.reduce((sum, log) => sum + (log - mean) ** 2, 0) / (length - 1);
  // Student's t, to within 1% for these lengths.
  const margin = (1.96 + 2.5 / (length - 1.9)) * Math.sqrt(variance / length);
  return { mean: Math.exp(mean), low: Math.exp(mean - margin), high: Math.exp(mean + margin) };
}

/** To three figures. */
export function rounded(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}
