/** The program that `aklog -renew` leaves running. */
import { keepFresh, type Renewal } from './renewal.js';

await keepFresh(JSON.parse(process.argv[2] ?? '[]') as Renewal[]);
