export interface CellDescription {
  name: string;
  servers: { address: string; host?: string }[];
  linkedCell?: string;
}

export interface CellOperations {
  /** By name, alias or unique prefix; by default the home cell. ESRCH if there is none. */
  describeCell(request: { name?: string }): CellDescription;
  /** EINVAL if the path is not in AFS. */
  pathCell(request: { path: string }): { cell: string };
}
