//! Two caches share 2 MiB. The budget follows their traffic, which shifts half way through.

use std::sync::Arc;

use larder::{Budget, BudgetError, Cache};

fn main() -> Result<(), BudgetError> {
    let pages = Cache::<String, Arc<str>>::builder()
        .max_bytes(1 << 20, |path, page| (path.len() + page.len()) as u64)
        .record_hit_curve()
        .build();
    let avatars = Cache::<u64, Arc<[u8]>>::builder()
        .max_bytes(1 << 20, |_, image| image.len() as u64)
        .record_hit_curve()
        .build();
    let budget = Budget::new(2 << 20);
    budget.add(&pages)?;
    budget.add(&avatars)?;

    println!("round  KiB for pages  KiB for avatars  pages' hit ratio at half, as is, double");
    let mut random = 1_u64;
    for round in 0..24 {
        let (page_count, user_count) = if round < 12 { (4000, 100) } else { (300, 1500) };
        for _ in 0..20_000 {
            random = random
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            let path = format!("/articles/{}", (random >> 32) % page_count);
            pages.get_with(path, || "text ".repeat(100).into());
            avatars.get_with((random >> 40) % user_count, || vec![0; 1000].into());
        }
        let [room, other] =
            [pages.max_capacity(), avatars.max_capacity()].map(|it| it.unwrap_or(0));
        let curve = [room / 2, room, room * 2].map(|capacity| pages.hit_ratio_at(capacity));
        let curve = curve.map(|ratio| ratio.map_or("?".to_owned(), |it| format!("{it:.2}")));
        println!(
            "{round:5}  {:13}  {:15}  {}",
            room >> 10,
            other >> 10,
            curve.join("  ")
        );
        // A service would do this on a timer.
        budget.rebalance();
    }
    Ok(())
}
