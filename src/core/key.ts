declare const DATA: unique symbol;

/** Ties registration data to its type. Two keys are the same only if they are the same object. */
export interface RegistrationKey<T> {
  readonly name: string;
  /** Only carries the type: it is never there. */
  readonly [DATA]?: (data: T) => T;
}

/** Makes a key for `dev.expose`, or for a parent and its children to share. `name` appears in errors. */
export function registrationKey<T>(name: string): RegistrationKey<T> {
  return Object.freeze({ name });
}
