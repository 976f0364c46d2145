import { defineModule } from 'pcidrv';

/**
 * A module that runs drivers one after another, each to the end of its teardown. `makers` yields
 * functions that take a callback, to call when probe is over, and return a driver.
 */
export function inTurn(makers, afterEach = () => {}) {
  return defineModule({
    name: 'test',
    async init(module) {
      let index = 0;
      for (const make of makers) {
        let registration;
        const result = await new Promise(
          (resolve) => (registration = module.register(make(resolve))),
        );
        await registration.unregister();
        await afterEach(index++, result);
      }
    },
  });
}
